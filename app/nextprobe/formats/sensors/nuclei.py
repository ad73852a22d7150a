"""Nuclei's findings, as lines or as an array, under the field names of 2021 or of today."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from nextprobe.formats.addresses import endpoint, match_key
from nextprobe.formats.nuclei_reach import Reach
from nextprobe.formats.sensors.fields import (
    Fields,
    addresses,
    fingerprint,
    indicator,
    read_time,
    section,
    summary,
    text,
)
from nextprobe.formats.sensors.logs import LogFormat
from nextprobe.formats.sensors.records import Hit, NucleiBatch, SensorOptions, Severity
from nextprobe.formats.transport import BadRecord, Limits, decode_text
from nextprobe.problems import InvalidInput, TooLarge, quoted

_SEVERITIES = {
    "info": None,  # What a host runs, and not what is wrong with it.
    "unknown": Severity.LOW,
    **{severity.word: severity for severity in Severity},
}
_LONGEST_EMPTY_BODY = 4096
_MOST_COVERED = 50_000  # A target is a few bytes to send, and its report takes a kilobyte.
_COVERED_LINE = re.compile(rb'\s*+\{\s*+"covered"\s*+:')


def read(data: bytes, limits: Limits, options: SensorOptions) -> NucleiBatch:
    """A clean target and an unreachable one both leave no finding."""
    data, covered = _split_covered(data, limits)
    if len(data) <= _LONGEST_EMPTY_BODY and decode_text(data)[0].strip() in ("", "null"):
        return NucleiBatch(covered=covered)
    body, lists_misses = _FORMAT.parse(data, limits), False

    def records() -> Iterator[Fields | BadRecord]:
        nonlocal lists_misses
        for record in map(_FORMAT.unwrap, body):
            lists_misses |= not isinstance(record, BadRecord) and _is_miss(record)
            yield record

    found = _FORMAT.collect(records(), options)
    reach = _reach(records()) if lists_misses else {}
    return NucleiBatch(
        found.items, found.ignored, found.rejected, body.single, covered=covered, reach=reach
    )


def _split_covered(data: bytes, limits: Limits) -> tuple[bytes, tuple[str, ...]]:
    """Take off a last line of `{"covered": [...]}`. Being last, it is lost if the body is cut."""
    start = data.rstrip().rfind(b"\n") + 1
    if not _COVERED_LINE.match(data, start):
        return data, ()
    if (commas := data.count(b",", start)) >= limits.max_records:
        raise limits.too_many_records()
    if commas >= _MOST_COVERED:
        raise TooLarge(f"covered: has more than {_MOST_COVERED:,} targets; send the scan in parts")
    try:
        targets = json.loads(data[start:])["covered"]
    except (ValueError, RecursionError):
        return data, ()  # It is then a bad record, and the findings before it count.
    if not isinstance(targets, list) or not all(isinstance(each, str) for each in targets):
        return data, ()
    return data[: max(start - 1, 0)], addresses(*map(str.strip, targets))


def _is_miss(record: Fields) -> bool:
    """With `-matcher-status`, Nuclei also prints the templates that found nothing."""
    return record.get("matcher-status") is False


def _reach(records: Iterable[Fields | BadRecord]) -> dict[str, Reach]:
    reach: dict[str, Reach] = defaultdict(Reach)
    for record in records:
        if not isinstance(record, BadRecord):
            for host in set(map(match_key, _hosts(record))):
                reach[host].add_record(record)
    return dict(reach)


def _convert(number: int, result: Fields, options: SensorOptions) -> Hit | None:
    if _is_miss(result):
        return None
    info = section(result, "info") or result
    word = text(info, "severity").lower()
    if word not in _SEVERITIES:
        raise InvalidInput(f"info.severity: {quoted(word)} is not one of {', '.join(_SEVERITIES)}")
    severity = _SEVERITIES[word]
    if severity is None or severity < options.min_severity:
        return None
    template = text(result, "template-id") or text(result, "templateID")
    matcher = text(result, "matcher-name") or text(result, "matcher_name")
    matched = text(result, "matched-at") or text(result, "matched")
    hosts = _hosts(result)
    if not hosts:
        raise InvalidInput("host: is missing")
    time = read_time(result, "timestamp")
    key = fingerprint(time, template, matcher, matched, *hosts)
    detail = summary(f"{template} ({word})", text(info, "name"), matcher, _place(matched))
    part = matcher or text(result, "extractor-name")
    name = indicator("nuclei", template, part, _place(matched or hosts[0]))
    return Hit(number, time, hosts, key, detail, severity, name)


def _hosts(result: Fields) -> tuple[str, ...]:
    matched = text(result, "matched-at") or text(result, "matched")
    return addresses(text(result, "url"), _host_and_port(result), matched, text(result, "ip"))


def _host_and_port(result: Fields) -> str:
    """Version 3 gives the port apart from the host."""
    host, port = text(result, "host"), text(result, "port")
    return f"{host}:{port}" if host and port and ":" not in host and "/" not in host else host


def _place(matched: str) -> str:
    """Without the credentials and the query of a URL, which can hold secrets."""
    host, port, path = endpoint(matched.partition("?")[0])
    if port is None:
        return host.rpartition("@")[2] + path
    return f"[{host}]:{port}{path}" if ":" in host else f"{host}:{port}{path}"


_FORMAT = LogFormat(
    "Nuclei results as JSON (-jsonl or -json-export)",
    lambda record: "template-id" in record or "templateID" in record,
    _convert,
)
