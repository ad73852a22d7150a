"""What a caller passes to a sensor's reader, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Generic, NamedTuple, Self, TypeVar

from nextprobe.formats.nuclei_reach import Reach
from nextprobe.formats.ports import PortSet, port_set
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
    """The signature or rule that fired, the same from run to run: `suricata:1:2100498`."""


@dataclass(slots=True)
class Hit:
    """Something that a scanner found to be wrong."""

    record: int
    """Counted from 1."""
    time: float
    addresses: tuple[str, ...]
    """Names of one host as the tool wrote them, in order of preference. Never empty."""
    fingerprint: str
    detail: str
    severity: Severity
    indicator: str


@dataclass(slots=True)
class HostScan:
    """What one run of a port scanner saw at one IP address."""

    record: int
    """Counted from 1."""
    time: float
    started_at: float | None
    run: int
    """The same for the hosts of one run."""
    fingerprint: str
    ip: str
    given_name: str
    """As typed on the command line."""
    reverse_name: str
    mac: str
    is_down: bool
    open: str
    probed: PortSet
    """Shared by the hosts of a run."""
    decided: str
    """The listed ports that are known to be open or not. `undecided` has the other listed ones."""
    undecided: str
    vulnerabilities: Mapping[str, str]
    """What scripts found: a line of detail for each indicator."""
    failed_scripts: tuple[str, ...]
    """Those that were to look for a flaw, and gave no answer."""
    doubt: str
    """Why this cannot show that the host is healthy. Empty if it can."""

    @property
    def addresses(self) -> tuple[str, ...]:
        """In order of preference. Whoever holds the address chooses its reverse name."""
        return tuple(dict.fromkeys(filter(None, (self.given_name, self.ip, self.reverse_name))))

    @property
    def scanned(self) -> PortSet:
        """The ports known to be open or not. Made on demand, as a set can take 24 kB."""
        return (self.probed | port_set(self.decided)) - port_set(self.undecided)


class Rejection(NamedTuple):
    record: int
    error: str


Item = TypeVar("Item", Alert, Hit, HostScan)


@dataclass(slots=True)
class Batch(Generic[Item]):
    items: list[Item] = field(default_factory=list)
    ignored: int = 0
    """Records of another type, below the minimum severity, resolved, or about no host."""
    rejected: list[Rejection] = field(default_factory=list)
    single: bool = False
    """The body was one JSON object that holds one record."""
    notes: list[str] = field(default_factory=list)
    """What the sender should know about the body as a whole."""


@dataclass(slots=True)
class NucleiBatch(Batch[Hit]):
    covered: tuple[str, ...] = ()
    """The targets that the body says were scanned."""
    reach: dict[str, Reach] = field(default_factory=dict)
    """How each host answered, by its `match_key`. Empty without `-matcher-status`."""
