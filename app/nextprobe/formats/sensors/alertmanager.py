"""Alertmanager's webhook. Each alert in a notification is a record."""

from collections.abc import Iterable, Iterator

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
from nextprobe.formats.sensors.records import Alert, Batch, SensorOptions, Severity
from nextprobe.formats.transport import BadRecord, Limits
from nextprobe.problems import InvalidInput

# Labels are only conventions. A word that is not listed is medium, so that it is not lost.
_HOST_LABELS = ("instance", "host", "hostname", "node", "ip", "target")
_SEVERITIES = {
    **dict.fromkeys(("critical", "crit", "emergency", "fatal", "page"), Severity.CRITICAL),
    **dict.fromkeys(("high", "error", "major"), Severity.HIGH),
    **dict.fromkeys(
        ("low", "minor", "notice", "info", "informational", "debug", "none"), Severity.LOW
    ),
}


def read(data: bytes, limits: Limits, options: SensorOptions) -> Batch[Alert]:
    def within_limit(alerts: Iterable[Fields | BadRecord]) -> Iterator[Fields | BadRecord]:
        for number, alert in enumerate(alerts, 1):
            if number > limits.max_records:
                raise limits.too_many_records()
            yield alert

    notifications = map(_FORMAT.unwrap, _FORMAT.parse(data, limits))
    return _FORMAT.collect(within_limit(_alerts(notifications)), options)


def _alerts(notifications: Iterable[Fields | BadRecord]) -> Iterator[Fields | BadRecord]:
    for notification in notifications:
        if isinstance(notification, BadRecord):
            yield notification
            continue
        # Early versions give a status only to the whole group.
        group = {"status": notification.get("status")}
        for alert in notification["alerts"]:
            yield group | alert if isinstance(alert, dict) else BadRecord("not a JSON object")


def _convert(number: int, alert: Fields, options: SensorOptions) -> Alert | None:
    labels = section(alert, "labels")
    if not labels:
        raise InvalidInput("labels: the object is missing")
    severity = _SEVERITIES.get(text(labels, "severity").lower(), Severity.MEDIUM)
    # That an alert has stopped firing does not show that anything was inspected.
    if text(alert, "status").lower() == "resolved" or severity < options.min_severity:
        return None
    time = read_time(alert, "startsAt")
    return Alert(
        number,
        time,
        severity,
        addresses(*(text(labels, name) for name in _HOST_LABELS)),
        fingerprint(time, *(f"{name}={text(labels, name)}" for name in sorted(labels))),
        summary(text(labels, "alertname"), text(section(alert, "annotations"), "summary")),
        rule=indicator("alertmanager", text(labels, "alertname")),
    )


_FORMAT = LogFormat(
    "Alertmanager's webhook JSON (an object with a list of alerts)",
    lambda record: isinstance(record.get("alerts"), list),
    _convert,
)
