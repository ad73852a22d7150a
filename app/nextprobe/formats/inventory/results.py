"""What a caller passes to the inventory reader, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nextprobe.formats.tables import TableOptions

Record = dict[str, object]


@dataclass(frozen=True, slots=True)
class InventoryOptions(TableOptions):
    columns: Mapping[str, str] = field(default_factory=dict)
    """From a header to a field, `label` or `ignore`."""
    costs: Mapping[str, float] = field(default_factory=dict)
    """From a criticality word to a cost, on top of the default words."""
    expand: bool = False
    """Make one component for each address of a range or a network."""


@dataclass(frozen=True, slots=True)
class ColumnReading:
    column: str
    read_as: str
    """A field, `label` or `ignore`."""


@dataclass(slots=True)
class Inventory:
    format: str
    """json, csv, excel, netbox, nessus, tenable, openvas, hosts or nmap."""
    records: list[Record]
    """Components in the API's shape. Equal cells share one value, so copy before changing it."""
    columns: list[ColumnReading] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unit: str = "record"
    numbers: Sequence[int] | None = None
    """Where each record is in the file, in `unit`s. By default they count from 1."""
    headers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The columns that each field came from."""
    other_names: Mapping[str, Sequence[str]] | None = None
    """By id, the further addresses and names of its host. None if the format cannot have any."""
    non_addresses: frozenset[str] = frozenset()
    """Cells that stood where an address might and are none, such as a hypervisor's name."""

    @property
    def is_strict(self) -> bool:
        """Its records were written for the API, so each field means just what it says."""
        return self.format in ("json", "single")

    def locate(self, record_index: int, field: str | None = None) -> str:
        """Where a field of `records[record_index]` is: `row 7, column "Cost"`, `record 3, cost`.

        `field` may be a path, such as `profile.q` or `labels.owner`.
        """
        number = record_index + 1 if self.numbers is None else self.numbers[record_index]
        place = f"{self.unit} {number}"
        if not field:
            return place
        headers = self.headers.get(field) or self.headers.get(field.partition(".")[0])
        return f"{place}, {name_columns(headers) if headers else field}"


def name_columns(headers: Sequence[str]) -> str:
    names = ", ".join(f'"{header}"' for header in headers[:10])
    return f"column {names}" if len(headers) == 1 else f"columns {names}"
