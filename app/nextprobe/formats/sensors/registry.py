"""The reader of each source. A body may be gzipped, and is refused only if no part is usable."""

from collections.abc import Callable, Mapping

from nextprobe.formats.sensors import alertmanager, falco, nmap, nuclei, suricata, wazuh, zeek
from nextprobe.formats.sensors.logs import without_syslog_headers
from nextprobe.formats.sensors.records import Alert, Batch, HostScan, NucleiBatch, SensorOptions
from nextprobe.formats.transport import DEFAULT_LIMITS, Limits, inflate

_Reader = Callable[[bytes, Limits, SensorOptions], Batch[Alert]]

_ALERT_READERS: Mapping[str, _Reader] = {
    "suricata": suricata.read,
    "zeek": zeek.read,
    "wazuh": wazuh.read,
    "falco": falco.read,
    "alertmanager": alertmanager.read,
}
_NO_OPTIONS = SensorOptions()

ALERT_SOURCES = tuple(_ALERT_READERS)
SCAN_SOURCES = ("nmap", "nuclei")


def read_alerts(
    source: str, data: bytes, limits: Limits = DEFAULT_LIMITS, options: SensorOptions = _NO_OPTIONS
) -> Batch[Alert]:
    return _ALERT_READERS[source](without_syslog_headers(inflate(data, limits)), limits, options)


def read_scans(
    source: str, data: bytes, limits: Limits = DEFAULT_LIMITS, options: SensorOptions = _NO_OPTIONS
) -> Batch[HostScan] | NucleiBatch:
    data = inflate(data, limits)
    return nmap.read(data, limits) if source == "nmap" else nuclei.read(data, limits, options)
