"""What a caller passes to the inventory reader, and what comes back."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nextprobe.formats.inventory.rows import Record
from nextprobe.formats.tables import TableOptions
from nextprobe.problems import quoted

_REMARKS_OF_A_KIND = 10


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
    """json, csv, excel, netbox, nessus, tenable, openvas, hosts, ansible or nmap."""
    records: Sequence[Record]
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
    is_cut_off: bool = False
    """The file ends inside a row."""

    @property
    def is_strict(self) -> bool:
        """Its records were written for the API, so each field means just what it says."""
        return self.format in ("json", "single") and not self.columns

    def number(self, record_index: int) -> int:
        return record_index + 1 if self.numbers is None else self.numbers[record_index]

    def locate(self, record_index: int, field: str | None = None) -> str:
        """Where a field of `records[record_index]` is: `row 7, column "Cost"`, `record 3, cost`.

        `field` may be a path, such as `profile.q` or `labels.owner`.
        """
        place = f"{self.unit} {self.number(record_index)}"
        if not field:
            return place
        headers = self.headers.get(field) or self.headers.get(field.partition(".")[0])
        return f"{place}, {name_columns(headers) if headers else field}"


class Remarks:
    """Notes on single cells. After the first few of a kind, the rest are only counted."""

    def __init__(self, source: Inventory) -> None:
        self._source = source
        self._shown: list[tuple[int, str, str]] = []
        self._counts: Counter[str] = Counter()

    def add(self, record_index: int, cell: str, remark: str) -> None:
        self._counts[remark] += 1
        if self._counts[remark] <= _REMARKS_OF_A_KIND:
            self._shown.append((record_index, cell, remark))

    def notes(self) -> list[str]:
        notes = [
            f"In {self._source.locate(index)}, {quoted(cell)} {remark}."
            for index, cell, remark in self._shown
        ]
        return notes + [
            f"In {count - _REMARKS_OF_A_KIND:,} more {self._source.unit}s, a value {remark}."
            for remark, count in self._counts.items()
            if count > _REMARKS_OF_A_KIND
        ]


def map_option(header: str, target: str) -> str:
    """The option that reads a column in another way, quoted as a shell needs it."""
    return f"map={shlex.quote(f'{header}={target}')}"


def passed_over(header: str, field: str, reason: str) -> str:
    way_out = f"If it is, use {map_option(header, field)}."
    return f'Column "{header}" is not the {field}: {reason}. {way_out}'


def name_columns(headers: Sequence[str]) -> str:
    names = ", ".join(f'"{header}"' for header in headers[:10])
    return f"column {names}" if len(headers) == 1 else f"columns {names}"
