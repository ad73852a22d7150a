"""Nuclei's output: its findings, and whether it really reached the target.

Nuclei exits with 0 and prints no finding for a clean target and for a dead one alike. With
`-matcher-status` it also prints each template that did not match, with the response or the error.
"""

import json
import re
from collections.abc import Callable
from typing import Any

from nextprobe.agent.readers import LARGEST_SCAN, Reader
from nextprobe.agent.results import Outcome, Scan

# DNS, WHOIS, file and code templates get their answers from somewhere else.
_REACH_THE_TARGET = ("http", "headless", "tcp", "network", "ssl", "websocket")
# Requests, responses and extracted values can hold secrets, and never reach the disk.
_KEPT = (
    *("template-id", "templateID", "matcher-name", "matcher_name", "matched-at", "matched"),
    *("host", "port", "url", "ip", "timestamp", "name", "severity"),
)
_SKIPPED_TEMPLATE = "host was skipped"
_SKIPPED_PORT = re.compile(rb"Skipped \S*?(?::(\d{1,5}))? from target list")


class NucleiReader(Reader):
    def __init__(self) -> None:
        super().__init__()
        self._records, self._messages = _Lines(self._take_record), _Lines(self._take_message)
        self._findings = bytearray()
        self._answering_ports: set[str] = set()
        self._skipped_ports: set[str] = set()
        self._gave_up = self._lost_output = False

    def take_stdout(self, chunk: bytes) -> None:
        self._records.add(chunk)

    def take_stderr(self, chunk: bytes) -> None:
        self._messages.add(chunk)
        super().take_stderr(chunk)

    def conclude(self, ending: str) -> Outcome:
        self._records.add(b"\n")
        self._messages.add(b"\n")
        doubt = self._doubt()
        if doubt and not self._findings:
            return self.verdict("inconclusive", doubt)
        return Scan(source="nuclei", output=self._findings.decode(), covered=not doubt)

    def _doubt(self) -> str:
        """Why silence does not mean that the target is clean. Empty if it does."""
        if self._lost_output:
            return "some output is not JSON lines, or is too long; Nuclei needs -jsonl"
        # Templates also try ports that the target never had, and Nuclei gives up on those too.
        if self._gave_up or self._skipped_ports & self._answering_ports:
            return "Nuclei gave up on the target as unresponsive"
        if not self._answering_ports:
            return (
                "nothing shows that the target answered: it is unreachable, "
                "or Nuclei ran without -matcher-status or with -omit-raw"
            )
        return ""

    def _take_record(self, line: bytes) -> None:
        try:
            record = json.loads(line.decode(errors="replace"))
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            self._lost_output = True
            return
        matched, error = record.get("matcher-status") is not False, record.get("error")
        self._gave_up |= _SKIPPED_TEMPLATE in str(error)
        answered = not error and (matched or record.get("response"))
        if answered and record.get("type") in _REACH_THE_TARGET:
            self._answering_ports.add(str(record.get("port", "")))
        if matched:
            self._keep(record)

    def _keep(self, record: dict[str, Any]) -> None:
        finding = _kept_fields(record)
        if isinstance(info := record.get("info"), dict):
            finding["info"] = _kept_fields(info)
        line = json.dumps(finding).encode() + b"\n"
        if len(self._findings) + len(line) > LARGEST_SCAN:
            self._lost_output = True
        else:
            self._findings += line

    def _take_message(self, line: bytes) -> None:
        if skipped := _SKIPPED_PORT.search(line):
            self._gave_up |= not skipped[1]
            # An answer that names no port could have come from this one.
            self._skipped_ports |= {(skipped[1] or b"").decode(), ""}


def _kept_fields(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: fields[name] for name in _KEPT if name in fields}


class _Lines:
    """Passes on each line that is not blank. One that is too long is cut short."""

    def __init__(self, take: Callable[[bytes], None]) -> None:
        self._take, self._line = take, bytearray()

    def add(self, chunk: bytes) -> None:
        for piece in chunk.splitlines(keepends=True):
            self._line += piece[: LARGEST_SCAN - len(self._line)]
            if piece.endswith(b"\n"):
                if line := bytes(self._line).strip():
                    self._take(line)
                self._line.clear()
