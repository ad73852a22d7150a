"""Nuclei's output: its findings, and whether it really reached the target.

Nuclei exits with 0 and prints no finding for a clean target and for a dead one alike. With
`-matcher-status` it also prints each template that did not match, with the response or the error.
"""

import json
import re
from collections import Counter, defaultdict
from typing import Any

from nextprobe.agent.command import Invocation
from nextprobe.agent.readers.base import LARGEST_SCAN, Allowances, Ending, Reader
from nextprobe.agent.results import Outcome, Scan
from nextprobe.formats.addresses import Endpoint, endpoint, host_of, prefix_length

_WEB = ("http", "headless")
# DNS, WHOIS, file and code templates get their answers from somewhere else.
_REACH_THE_TARGET = (*_WEB, "tcp", "network", "ssl", "websocket")
# Requests, responses and extracted values can hold secrets, and never reach the disk.
_KEPT = (
    *("template-id", "templateID", "matcher-name", "matcher_name", "matched-at", "matched"),
    *("extractor-name", "host", "port", "url", "ip", "timestamp", "name", "severity"),
)
_BELOW_A_HIT = ("info", "low", "unknown")
# With these a firewall, a proxy or a server in trouble answers in the application's place.
_TURNED_AWAY = re.compile(r"HTTP/[\d.]+ (40[01378]|42[19]|5\d\d)\b")
_ANSWER, _ERROR = "answer", "error"
_SKIPPED_TEMPLATE = "host was skipped"
_SKIPPED_PORT = re.compile(r"Skipped \S*?(?::(\d{1,5}))? from target list")


class NucleiReader(Reader):
    _longest_line = LARGEST_SCAN

    def __init__(self, allowances: Allowances) -> None:
        super().__init__(allowances)
        self._target = Endpoint("", None, "")
        self._may_be_website = True
        self._findings = bytearray()
        # How each request to the target fared, by its port and by whether it was for a web page.
        self._replies: defaultdict[tuple[int | None, bool], Counter[str]] = defaultdict(Counter)
        self._skipped_ports: set[int | None] = set()
        self._has_hit = self._gave_up = self._lost_output = False

    def prepare(self, invocation: Invocation) -> Invocation:
        address = invocation.address
        if (host := host_of(address)) and prefix_length(host) is None:
            self._target = endpoint(address)
        self._may_be_website = address.lower().startswith("http") or "://" not in address
        return invocation

    def take_stdout(self, chunk: bytes) -> None:
        self._lines.add(chunk)  # None of it goes into the detail, as it can hold secrets.

    def _take_line(self, line: str) -> None:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            self._lost_output = True
            return
        matched = record.get("matcher-status") is not False
        self._gave_up |= _SKIPPED_TEMPLATE in str(record.get("error"))
        if record.get("type") in _REACH_THE_TARGET and (reply := _reply(record, matched)):
            self._count(record, reply)
        if matched:
            self._keep(record)

    _take_fragment = _take_line

    def _count(self, record: dict[str, Any], reply: str) -> None:
        place, target = endpoint(str(record.get("host") or "")), self._target
        digits = str(record.get("port") or "")
        port = int(digits) if re.fullmatch("[0-9]{1,5}", digits) else place.port
        names = {place.host, endpoint(str(record.get("ip") or "")).host}
        is_other_host = target.host and place.host and target.host not in names
        if not is_other_host and (port is None or target.port in (None, port)):
            self._replies[port, record["type"] in _WEB][reply] += 1

    def _keep(self, record: dict[str, Any]) -> None:
        finding = rated = _kept_fields(record)
        if isinstance(info := record.get("info"), dict):
            finding["info"] = rated = _kept_fields(info)
        is_hit = str(rated.get("severity")).lower() not in _BELOW_A_HIT
        line = json.dumps(finding).encode() + b"\n"
        # Half of the room is for hits alone, so that mere descriptions cannot crowd one out.
        if len(self._findings) + len(line) <= LARGEST_SCAN // (1 if is_hit else 2):
            self._findings += line
            self._has_hit |= is_hit
        elif is_hit:
            self._lost_output = True

    def _take_message(self, line: str) -> None:
        if skipped := _SKIPPED_PORT.search(line):
            self._gave_up |= not skipped[1]
            # An answer that names no port could have come from this one.
            self._skipped_ports |= {int(skipped[1] or 0), None}

    def _doubt(self, ending: Ending) -> str:
        if self._lost_output:
            return "some output is not JSON lines, or is too long; Nuclei needs -jsonl"
        # Templates also try ports that the target never had, and Nuclei gives up on those too.
        alive = {port for (port, _), replies in self._replies.items() if set(replies) - {_ERROR}}
        if self._gave_up or self._skipped_ports & alive:
            return (
                "Nuclei gave up on the target as unresponsive; lower -rate-limit, or raise -timeout"
            )
        if not alive:
            port = f" on port {self._target.port}" if self._target.port else ""
            return (
                f"nothing shows that the target answered{port}; see that it can be reached, "
                "and run Nuclei with -matcher-status and without -omit-raw"
            )
        return self._weigh(self._replies_that_count(alive))

    def _replies_that_count(self, alive: set[int | None]) -> Counter[str]:
        """Where pages were asked for, only those: a TLS handshake shows nothing of a website."""
        web = [(port, count) for (port, is_web), count in self._replies.items() if is_web]
        if web and self._may_be_website:
            counts = [count for port, count in web if port in alive] or [count for _, count in web]
        else:
            counts = [
                n for (port, is_web), n in self._replies.items() if port in alive and not is_web
            ]
        return sum(counts, Counter())

    def _weigh(self, replies: Counter[str]) -> str:
        total, answers = replies.total(), replies.pop(_ANSWER, 0)
        if not answers and set(replies) <= {_ERROR}:
            return "the target's service answered no request; see that it is up and can be reached"
        for reply, count in replies.most_common():
            if 2 * answers >= total:
                break
            share = f"{count:,} of {total:,} requests"
            if reply == _ERROR:
                self._skip("failed-requests", "", f"{share} failed, so lower -rate-limit")
            else:
                self._skip("http-status", reply, f"{share} got it, so let the scanner through")
        return ""

    def _outcome(self, ending: Ending, doubt: str) -> Outcome:
        if doubt and not self._has_hit:
            return super()._outcome(ending, doubt)
        return Scan(source="nuclei", output=self._findings.decode(), covered=not doubt)


def _reply(record: dict[str, Any], matched: bool) -> str:
    """An answer, an error, or the status with which it was turned away. Empty if nothing shows."""
    if record.get("error"):
        return _ERROR
    response = record.get("response")
    if status := _TURNED_AWAY.match(str(response)):
        return status[1]
    return _ANSWER if matched or response else ""


def _kept_fields(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: fields[name] for name in _KEPT if name in fields}
