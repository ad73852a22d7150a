"""Whether Nuclei really reached a target.

With `-matcher-status` it also prints each template that did not match, with the response or the
error. Those lines can show that a target with no finding was never checked.
"""

import re
from collections import Counter, defaultdict

from nextprobe.formats.addresses import endpoint
from nextprobe.formats.sensors.fields import Fields, text

# DNS, WHOIS, file and code templates get their answers from somewhere else.
_REACH_THE_TARGET = ("http", "headless", "tcp", "network", "ssl", "websocket")
_WEB = ("http", "headless")
_REFUSAL = re.compile(r"HTTP/[0-9.]+ (?:403|429|5[0-9][0-9])\b")
_SLOW_DOWN = "lower -rate-limit, or raise -timeout"
_SKIPPED = "host was skipped"


class Reach:
    """Counts what became of the requests to one host."""

    def __init__(self) -> None:
        self._by_port: dict[int | None, Counter[str]] = defaultdict(Counter)
        self._gave_up = False

    def add(self, record: Fields) -> None:
        kind, error = text(record, "type"), text(record, "error")
        self._gave_up |= _SKIPPED in error
        if kind and kind not in _REACH_THE_TARGET:
            return
        if error:
            fate = "failed"
        elif _REFUSAL.match(text(record, "response")):
            fate = "refused"
        else:
            fate = "served" if kind in _WEB else "connected"
        self._by_port[_port(record)][fate] += 1

    def doubt(self, port: int | None) -> str:
        """Why silence does not clear this port, or else the host. Empty if it does."""
        if self._gave_up:
            return f"Nuclei gave up on the target as unresponsive; {_SLOW_DOWN}"
        ports = self._by_port if port is None else self._by_port.keys() & {port, None}
        tallies = [self._by_port[each] for each in ports]
        if port is None:
            # Templates also try ports that the host never had.
            tallies = [tally for tally in tallies if tally.keys() != {"failed"}]
        count = sum(tallies, Counter[str]())
        answers = count["served"] + count["connected"]
        if count["refused"] and not count["served"]:
            return "the target answered only 403, 429 or 5xx; let the scanner past its filter"
        if not answers:
            place = "the target" if port is None else f"port {port}"
            return f"nothing shows that {place} answered; check that the scanner can reach it"
        if count["failed"] > answers:
            return f"{count['failed']:,} of {count.total():,} requests failed; {_SLOW_DOWN}"
        return ""


def _port(record: Fields) -> int | None:
    digits = text(record, "port")
    if digits.isdecimal() and len(digits) <= 5:
        return int(digits)
    places = (text(record, name) for name in ("matched-at", "url", "host"))
    return next(filter(None, (endpoint(place).port for place in places)), None)
