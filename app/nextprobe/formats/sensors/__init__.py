"""What sensors and scanners send, read into plain records. Nothing here knows the components."""

from nextprobe.formats.sensors.records import (
    Alert,
    Batch,
    Hit,
    HostScan,
    NucleiBatch,
    Rejection,
    SensorOptions,
    Severity,
)
from nextprobe.formats.sensors.registry import ALERT_SOURCES, SCAN_SOURCES, read_alerts, read_scans

__all__ = [
    "ALERT_SOURCES",
    "SCAN_SOURCES",
    "Alert",
    "Batch",
    "Hit",
    "HostScan",
    "NucleiBatch",
    "Rejection",
    "SensorOptions",
    "Severity",
    "read_alerts",
    "read_scans",
]
