"""What a caller passes to a sensor's reader, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Generic, NamedTuple, Self, TypeVar

from nextprobe.formats.ports import PortSet, spelled
from nextprobe.problems import InvalidInput, quoted


class Severity(IntEnum):
    LOW = 1
    MEDIUM = 2
    HIGH = 3
    CRITICAL = 4

    @classmethod
    def parse(cls, word: str) -> Self:
        try:
            return cls[word.strip().upper()]
        except KeyError:
            raise InvalidInput(f"{quoted(word)} is not low, medium, high or critical") from None

    @property
    def word(self) -> str:
        return self.name.lower()


class Verdict(StrEnum):
    """A tool's output alone never shows that a component is healthy."""

    ABNORMAL = "abnormal"
    INCONCLUSIVE = "inconclusive"


@dataclass(frozen=True, slots=True)
class SensorOptions:
    min_severity: Severity = Severity.MEDIUM
    zeek_notes: Mapping[str, Severity] = field(default_factory=dict)
    """The severity of each kind of Zeek notice. Any other is medium."""


@dataclass(slots=True)
class Alert:
    record: int
    """Counted from 1."""
    time: float
    severity: Severity
    addresses: tuple[str, ...]
    """As the tool wrote them, in order of preference. Never empty."""
    fingerprint: str
    """The same whenever the same alert is sent."""
    title: str
    concerns_all: bool = False
    """Each address may be at risk, as the ends of a flow are. Otherwise the first match counts."""
    rule: str = ""
    """The signature or rule that fired, the same from run to run. By default, the title."""


@dataclass(frozen=True, slots=True)
class PortScan:
    """What a scan learned of one host's ports."""

    open: str
    probed: PortSet
    """Shared by the hosts of a run."""
    decided: str
    undecided: str

    @property
    def scanned(self) -> str:
        """The ports known to be open or not. Spelled on demand, as the text can be long."""
        return spelled((self.probed | PortSet.parse(self.decided)) - PortSet.parse(self.undecided))


@dataclass(slots=True)
class ScanResult:
    record: int
    """Counted from 1."""
    time: float
    addresses: tuple[str, ...]
    """Names of one host as the tool wrote them, in order of preference. Never empty."""
    outcome: Verdict | PortScan
    """A verdict, or ports to compare with those expected."""
    fingerprint: str
    detail: str
    severity: Severity | None = None


class Rejection(NamedTuple):
    record: int
    error: str


Item = TypeVar("Item", Alert, ScanResult)


@dataclass(slots=True)
class Batch(Generic[Item]):
    items: list[Item] = field(default_factory=list)
    ignored: int = 0
    """Records of another type, below the minimum severity, resolved, or about no host."""
    rejected: list[Rejection] = field(default_factory=list)
    single: bool = False
    """The body was one JSON object that holds one record."""
