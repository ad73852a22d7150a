"""Falco's JSON output, from Falco itself or from Falcosidekick."""

from nextprobe.formats.sensors.fields import (
    Fields,
    addresses,
    fingerprint,
    indicator,
    read_time,
    summary,
    text,
)
from nextprobe.formats.sensors.logs import LogFormat
from nextprobe.formats.sensors.records import Alert, SensorOptions, Severity
from nextprobe.problems import InvalidInput, quoted

_PRIORITIES = {
    **dict.fromkeys(("emergency", "alert", "critical"), Severity.CRITICAL),
    "error": Severity.HIGH,
    "warning": Severity.MEDIUM,
    **dict.fromkeys(("notice", "informational", "info", "debug"), Severity.LOW),
}


def _recognises(record: Fields) -> bool:
    return isinstance(record.get("rule"), str) and ("priority" in record or "output" in record)


def _convert(number: int, event: Fields, options: SensorOptions) -> Alert | None:
    severity = _PRIORITIES.get(text(event, "priority").lower())
    if severity is None:
        raise InvalidInput(
            f"priority: {quoted(event.get('priority'))} is not one of {', '.join(_PRIORITIES)}"
        )
    if severity < options.min_severity:
        return None
    time, host, rule = read_time(event, "time"), text(event, "hostname"), text(event, "rule")
    if not host:
        raise InvalidInput("hostname: is missing")
    # The output repeats command lines, which can hold secrets. So the title is only the rule.
    key = fingerprint(time, host, rule, text(event, "output"))
    return Alert(
        number, time, severity, addresses(host), key, summary(rule), rule=indicator("falco", rule)
    )


read = LogFormat("Falco alerts as JSON (json_output: true)", _recognises, _convert).read
