"""The reader of each source, by the name that it has in the API."""

from collections.abc import Callable, Mapping

from nextprobe.formats.sensors import alertmanager, falco, nmap, nuclei, suricata, wazuh, zeek
from nextprobe.formats.sensors.records import Alert, Batch, Item, ScanResult, SensorOptions
from nextprobe.formats.transport import DEFAULT_LIMITS, Limits, inflate

_Reader = Callable[[bytes, Limits, SensorOptions], Batch[Item]]

_ALERT_READERS: Mapping[str, _Reader[Alert]] = {
    "suricata": suricata.read,
    "zeek": zeek.read,
    "wazuh": wazuh.read,
    "falco": falco.read,
    "alertmanager": alertmanager.read,
}
_SCAN_READERS: Mapping[str, _Reader[ScanResult]] = {"nmap": nmap.read, "nuclei": nuclei.read}
_NO_OPTIONS = SensorOptions()

ALERT_SOURCES = tuple(_ALERT_READERS)
SCAN_SOURCES = tuple(_SCAN_READERS)


def read_alerts(
    source: str, data: bytes, limits: Limits = DEFAULT_LIMITS, options: SensorOptions = _NO_OPTIONS
) -> Batch[Alert]:
    """The alerts in a body, gzipped or not. Raises only if the body as a whole is unusable."""
    return _ALERT_READERS[source](inflate(data, limits), limits, options)


def read_scans(
    source: str, data: bytes, limits: Limits = DEFAULT_LIMITS, options: SensorOptions = _NO_OPTIONS
) -> Batch[ScanResult]:
    """The scan results in a body, gzipped or not. Raises only if the whole body is unusable."""
    return _SCAN_READERS[source](inflate(data, limits), limits, options)
