"""Nuclei's findings, as lines or as an array, under the field names of 2021 or of today."""

from nextprobe.formats.addresses import endpoint
from nextprobe.formats.sensors.fields import (
    Fields,
    addresses,
    fingerprint,
    read_time,
    section,
    summary,
    text,
)
from nextprobe.formats.sensors.logs import LogFormat
from nextprobe.formats.sensors.records import Batch, ScanResult, SensorOptions, Severity, Verdict
from nextprobe.formats.transport import Limits, decode_text
from nextprobe.problems import InvalidInput, quoted

_SEVERITIES = {
    "info": None,  # What a host runs, and not what is wrong with it.
    "unknown": Severity.LOW,
    **{severity.word: severity for severity in Severity},
}
_LONGEST_EMPTY_BODY = 4096


def read(data: bytes, limits: Limits, options: SensorOptions) -> Batch[ScanResult]:
    """Findings only. A clean target and an unreachable one both leave no record."""
    if len(data) <= _LONGEST_EMPTY_BODY and decode_text(data)[0].strip() in ("", "null"):
        return Batch()
    return _FORMAT.read(data, limits, options)


def _convert(number: int, result: Fields, options: SensorOptions) -> ScanResult | None:
    if result.get("matcher-status") is False:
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
    hosts = addresses(text(result, "url"), _host_and_port(result), matched, text(result, "ip"))
    if not hosts:
        raise InvalidInput("host: is missing")
    time = read_time(result, "timestamp")
    key = fingerprint(time, template, matcher, matched, *hosts)
    detail = summary(f"{template} ({word})", text(info, "name"), matcher, _place(matched))
    return ScanResult(number, time, hosts, Verdict.ABNORMAL, key, detail, severity)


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
