"""One request's sensor output: its options, its records, and what became of them."""

from dataclasses import dataclass, field

from nextprobe.formats.sensors import (
    ALERT_SOURCES,
    SCAN_SOURCES,
    Alert,
    Batch,
    HostScan,
    NucleiBatch,
    SensorOptions,
    Severity,
    read_alerts,
    read_scans,
)
from nextprobe.problems import InvalidInput, NotFound, quoted
from nextprobe.settings import Settings


@dataclass(frozen=True, slots=True)
class Upload:
    source: str
    pool: str | None = None
    min_severity: str | None = None
    opens_findings: bool = False
    covered: tuple[str, ...] = ()
    lease: str | None = None
    # The time and the id of what is concluded from silence, which has no record to give them.
    observed_at: float | None = None
    report_id: str | None = None

    @property
    def is_scan(self) -> bool:
        return self.source in SCAN_SOURCES

    def check(self) -> None:
        """An option that would do nothing is refused, never dropped."""
        if self.source not in (known := (*ALERT_SOURCES, *SCAN_SOURCES)):
            raise NotFound(f"source: {quoted(self.source)} is not one of {', '.join(known)}")
        is_nuclei = self.source == "nuclei"
        reads_silence = is_nuclei or (self.is_scan and self.lease is not None)
        for option, value, applies, use in (
            ("min_severity", self.min_severity, self.source != "nmap", "sources with severities"),
            ("as", self.opens_findings or None, not self.is_scan, "alerts"),
            ("covered", self.covered or None, is_nuclei, "nuclei"),
            ("lease", self.lease, self.is_scan, "scan results"),
            ("observed_at", self.observed_at, reads_silence, "nuclei, or a scan with a lease"),
            ("id", self.report_id, reads_silence, "nuclei, or a scan with a lease"),
        ):
            if value is not None and not applies:
                raise InvalidInput(f"{option}: does not apply to {self.source}; it is for {use}")

    def read_alerts(self, data: bytes, settings: Settings) -> Batch[Alert]:
        return read_alerts(self.source, data, settings.limits, self._options(settings))

    def read_scans(self, data: bytes, settings: Settings) -> Batch[HostScan] | NucleiBatch:
        return read_scans(self.source, data, settings.limits, self._options(settings))

    def _options(self, settings: Settings) -> SensorOptions:
        notes = {note: Severity.parse(word) for note, word in settings.zeek_severities.items()}
        return SensorOptions(Severity.parse(self.min_severity or "medium"), notes)


@dataclass(slots=True)
class Tally:
    """Of the records that were read without error."""

    pool: str | None
    accepted: int = 0
    duplicates: int = 0
    ignored: int = 0
    unmatched: int = 0
    notes: list[str] = field(default_factory=list)
