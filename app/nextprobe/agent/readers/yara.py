"""YARA's output.

It exits with 0 whether or not a rule matches, and says nothing of a folder that is empty or that
it cannot read. So either a canary shows that it looked, or the agent sees the same files.
"""

import os
import re
from pathlib import Path

from nextprobe.agent.command import Invocation
from nextprobe.agent.readers.base import Allowances, Ending, Reader
from nextprobe.agent.readers.calls import find_call
from nextprobe.problems import InvalidInput, quoted

_TOOL = ("yara",)
# The brackets hold tags and metadata.
_MATCH = re.compile(
    r'(?P<rule>(?:\S+:)?[A-Za-z_]\w*) (?:\[(?:[^\]"]|"(?:[^"\\]|\\.)*+")*+\] )*(?P<target>.+)'
)
_LIKE_A_PATH = re.compile(r"\S*[/\\]")
_FAILED = re.compile(r"error scanning (.*?)(?:: [^:]*)?")
_TOO_LARGE = re.compile(r"skipping (.*?)(?: \(\d+ bytes\).*)?")
_SWITCHES = "-[CDefgLmNqrsSw]*"
_NOT_MATCHES = re.compile(rf"--count|--negate|{_SWITCHES}[cn][a-zA-Z]*")
_STOPS_EARLY = re.compile(rf"--max-rules(=.*)?|{_SWITCHES}l\d*")
_TAKES_A_VALUE = re.compile(
    rf"{_SWITCHES}[adiklptxz]|--(define|identifier|module-data|tag|threads|timeout|skip-larger)"
)
_RECURSIVE = re.compile(rf"--recursive|{_SWITCHES}r\w*")


class YaraReader(Reader):
    needs_terminal = True

    def __init__(self, allowances: Allowances) -> None:
        super().__init__(allowances)
        self._target = ""
        self._is_local = self._is_recursive = False

    @classmethod
    def vet(cls, arguments: list[str], allowances: Allowances) -> None:
        call = find_call(arguments, _TOOL)
        for option in call.options if call else ():
            if _NOT_MATCHES.fullmatch(option) or (
                allowances.canaries and _STOPS_EARLY.fullmatch(option)
            ):
                raise InvalidInput(
                    f"command: with {quoted(option)} YARA does not print every match; leave it out"
                )

    def prepare(self, invocation: Invocation) -> Invocation:
        if call := find_call(invocation.arguments, _TOOL):
            self._target = _last_operand(call.options)
            self._is_recursive = any(map(_RECURSIVE.fullmatch, call.options))
            is_here = self._target.isdecimal() or os.access(self._target, os.F_OK)
            self._is_local = call.is_local and is_here and not call.has("--scan-list")
        return invocation

    def _take_line(self, line: str) -> None:
        """A rule's console messages come here too. A match ends with what YARA was to scan."""
        if not (match := _MATCH.fullmatch(line)):
            return
        rule, target = match["rule"].removeprefix("default:"), match["target"]
        if self._is_scanned(target) or (not self._is_local and _LIKE_A_PATH.match(target)):
            place = "process" if target.isdecimal() else re.sub("//+", "/", target)
            self._hit(f"yara:{rule}:{place}")
        elif not self._is_local:
            remedy = "give YARA a full path, so that a match differs from a console message"
            self._skip("unclear-line", line, remedy)

    def _is_scanned(self, target: str) -> bool:
        given = os.fsencode(self._target).decode(errors="replace")
        return bool(given) and f"{target}/".startswith(f"{given.rstrip('/')}/")

    def _take_message(self, line: str) -> None:
        if failed := _FAILED.fullmatch(line):
            self._skip("unreadable", failed[1], "let YARA read it")
        elif large := _TOO_LARGE.fullmatch(line):
            self._skip("too-large", large[1], "raise --skip-larger")

    def _doubt(self, ending: Ending) -> str:
        if self._is_local and not self._has_local_files() and not self._hits:
            return "YARA had no file to scan; see that the path holds readable files, and pass -r"
        if not self._is_local and not self._allowances.canaries:
            return (
                "YARA does not show that it read any file; name one that must match with --canary"
            )
        return ""

    def _has_local_files(self) -> bool:
        """It also notes each folder that cannot be read as a skip."""
        if not Path(self._target).is_dir():
            return True  # Of a file or a process, YARA does say if it cannot read it.

        def note(folder: str) -> None:
            self._skip("unreadable", folder, "let YARA read it")

        has_files = False
        for folder, inner, names in os.walk(self._target, onerror=lambda e: note(e.filename)):
            if os.access(folder, os.X_OK):
                has_files = has_files or any(_is_file(Path(folder, name)) for name in names)
            else:
                note(folder)
            if not self._is_recursive:
                inner.clear()
        return has_files


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _last_operand(options: list[str]) -> str:
    operands, is_value = [""], False
    for option in options:
        if not (is_value or option.startswith("-")):
            operands.append(option)
        is_value = not is_value and bool(_TAKES_A_VALUE.fullmatch(option))
    return operands[-1]
