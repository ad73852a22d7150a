"""The reader of each source. A body may be gzipped, and is refused only if no part is usable."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from nextprobe.formats.sensors import alertmanager, falco, nmap, nuclei, suricata, wazuh, zeek
from nextprobe.formats.sensors.logs import without_syslog_headers
from nextprobe.formats.sensors.records import (
    Alert,
    Batch,
    HostScan,
    NucleiBatch,
    Rejection,
    SensorOptions,
)
from nextprobe.formats.transport import DEFAULT_LIMITS, CutShort, Limits, inflate
from nextprobe.problems import InvalidInput

_Reader = Callable[[bytes, Limits, SensorOptions], Batch[Alert]]

_ALERT_READERS: Mapping[str, _Reader] = {
    "suricata": suricata.read,
    "zeek": zeek.read,
    "wazuh": wazuh.read,
    "falco": falco.read,
    "alertmanager": alertmanager.read,
}
_NO_OPTIONS = SensorOptions()
_CUT_SHORT = "the gzip body is cut short"

ALERT_SOURCES = tuple(_ALERT_READERS)
SCAN_SOURCES = ("nmap", "nuclei")


def read_alerts(
    source: str, data: bytes, limits: Limits = DEFAULT_LIMITS, options: SensorOptions = _NO_OPTIONS
) -> Batch[Alert]:
    return _ALERT_READERS[source](without_syslog_headers(inflate(data, limits)), limits, options)


def read_scans(
    source: str, data: bytes, limits: Limits = DEFAULT_LIMITS, options: SensorOptions = _NO_OPTIONS
) -> Batch[HostScan] | NucleiBatch:
    def read(text: bytes) -> Batch[HostScan] | NucleiBatch:
        return nmap.read(text, limits) if source == "nmap" else nuclei.read(text, limits, options)

    data = inflate(data, limits, may_be_cut=True)
    if not isinstance(data, CutShort):
        return read(data)
    # Its hits count. With no finished run, and with a rejected record, it clears nothing.
    with suppress(InvalidInput):
        batch = read(data.replace(b"</nmaprun>", b""))
        if batch.items:
            records = len(batch.items) + batch.ignored + len(batch.rejected)
            batch.rejected.append(Rejection(records + 1, _CUT_SHORT))
            batch.single = False
            return batch
    raise InvalidInput(_CUT_SHORT)
