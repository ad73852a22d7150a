"""Finds a tool in the user's command, also behind `ssh`, `sudo` or `sh -c`."""

import re
import shlex
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import PurePath
from typing import NamedTuple

# These run a program on the same machine, as the same user.
_TRANSPARENT = frozenset({"env", "nice", "ionice", "nohup", "stdbuf", "timeout", "time"})
# Their rules can allow one exact command, and no option more.
_GUARDS = frozenset({"sudo", "doas"})
_BEFORE_A_NAME = frozenset({"-u", "-g", "-l", "--user", "ssh"})


class Call(NamedTuple):
    tool: str
    options: list[str]
    """The words after the tool's name."""
    place: int
    """The argument that names the tool, or that is a script which does."""
    is_in_script: bool
    wrappers: list[str]
    """The last part of each word before the tool's name."""

    @property
    def is_local(self) -> bool:
        """Whether the tool surely sees the files that the agent sees."""
        programs = {word for word in self.wrappers if word[:1].isalpha()}
        return not self.is_in_script and programs <= _TRANSPARENT

    def has(self, *names: str) -> bool:
        """Whether one of these long options is given, and not turned off."""
        given = (option.partition("=") for option in self.options)
        return any(name in names and value != "no" for name, _, value in given)


def find_call(arguments: Sequence[str], tools: Collection[str]) -> Call | None:
    """None if the command does not show the tool, as when a script file runs it."""
    wrappers: list[str] = []
    for place, argument in enumerate(arguments):
        words = _words(argument) if place else [argument]
        for number, word in enumerate(words, 1):
            name = PurePath(word).name
            if name in tools and _BEFORE_A_NAME.isdisjoint(wrappers[-1:]):
                if len(words) == 1:
                    return Call(name, list(arguments[place + 1 :]), place, False, wrappers)
                options = takewhile(lambda word: word.strip(";&|()<>"), words[number:])
                return Call(name, list(options), place, True, wrappers)
            wrappers.append(name)
    return None


def with_options(arguments: Sequence[str], call: Call, options: Sequence[str]) -> list[str] | None:
    """The command with more options for the tool. None if that might break it."""
    if not _GUARDS.isdisjoint(call.wrappers):
        return None
    before, own, after = arguments[: call.place], arguments[call.place], arguments[call.place + 1 :]
    if not call.is_in_script:
        return [*before, own, *options, *after]
    as_a_command = rf"(?:^|[;&|(\n])\s*(?:exec\s+)?(?:[\w./-]*/)?{call.tool}(?=\s)"
    script, count = re.subn(as_a_command, lambda start: " ".join([start[0], *options]), own)
    return [*before, script, *after] if count else None


def _words(argument: str) -> list[str]:
    """As a shell would split it, should it be a script."""
    words = shlex.shlex(argument, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    try:
        return list(words)
    except ValueError:
        return argument.split()
