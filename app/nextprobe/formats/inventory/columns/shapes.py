"""What a cell looks like, and what a sample of its cells says of a column."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property
from itertools import islice

from nextprobe.formats.addresses import match_key, prefix_length
from nextprobe.formats.inventory.address_cells import is_placeholder, split_addresses
from nextprobe.formats.inventory.columns.hints import Hint, hints_of
from nextprobe.formats.inventory.ranges import is_range
from nextprobe.formats.tables import Table, header_key
from nextprobe.formats.tables.table import trim

# A sample is runs of neighbouring rows, since a host's rows are together, from all over the file.
_RUNS, _RUN = 20, 50
_CELLS_JUDGED = 100
_LONGEST_CELL = 300
_MOST = 0.6


class Shape(Flag):
    IP = auto()
    NETWORK = auto()
    URL = auto()
    DOTTED = auto()
    """db-1.example.com"""
    SHORT = auto()
    """db-1"""
    WORD = auto()
    """zeus, but also Laptop and john.smith"""
    NUMBER = auto()
    MAIL = auto()
    CODE = auto()
    """A MAC address, a UUID, a date or a mask."""
    TEXT = auto()


HOST_NAME = Shape.DOTTED | Shape.SHORT
ONE_WORD = HOST_NAME | Shape.WORD

_PATTERNS = {
    Shape.NUMBER: r"#?[-+]?[0-9]+(?:[.,][0-9]+)?",
    Shape.CODE: r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}.*|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}|255\.[0-9.]+"
    r"|\{?[0-9a-f]{8}-[0-9a-f-]{27}\}?|(?:[a-z]+-)?[0-9a-f]{12,}"
    r"|[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}(?:[ T].*)?",
    Shape.URL: r"[a-z][a-z0-9+.-]*://\S+",
    Shape.MAIL: r"[^@\s]+@[^@\s]+",
    Shape.WORD: r"[^\W\d_]+"
    r"(?:\.(?!(?:com|org|net|lan|local|corp|internal|example|test)$)[^\W\d_]{3,})?",
    Shape.DOTTED: r"(?:[\w-]+\.)+[^\W\d][\w-]*\.?(?::[0-9]+)?(?:[,; ]+(?:[\w-]+\.)+[^\W\d][\w-]*)*",
    Shape.SHORT: r"(?=.*[^\W\d])\w[\w-]*(?::[0-9]+)?",
}
_SHAPES = {shape: re.compile(pattern, re.IGNORECASE) for shape, pattern in _PATTERNS.items()}
# Words that say what kind of machine a row is, and name none.
KINDS = frozenset(
    "true false yes no linux windows macos laptop notebook desktop workstation tablet phone "  # noqa: SIM905
    "server host device switch router firewall printer storage appliance virtual physical".split()
)


def shape_of(cell: str) -> Shape:
    cell = cell[:_LONGEST_CELL]
    if shape := next((shape for shape, form in _SHAPES.items() if form.fullmatch(cell)), None):
        return shape
    if is_range(cell) or prefix_length(match_key(cell)) is not None:
        return Shape.NETWORK
    return Shape.IP if split_addresses(cell) else Shape.TEXT


@dataclass(eq=False)
class Column:
    table: Table
    position: int

    @property
    def header(self) -> str:
        return self.table.headers[self.position]

    @cached_property
    def key(self) -> str:
        return header_key(self.header)

    @cached_property
    def hints(self) -> Hint:
        return hints_of(self.header)

    @cached_property
    def sample(self) -> list[str]:
        """The same rows in every column, in lower case. A placeholder is empty."""
        cells = self.table.columns[self.position]
        step = max(len(cells) // _RUNS, _RUN)
        runs = (cells[start : start + _RUN] for start in range(0, len(cells), step))
        return [self._judged(cell) for run in runs for cell in run]

    @cached_property
    def values(self) -> list[str]:
        """Some of its filled cells, also where the sample missed the few that there are."""
        filled = list(filter(None, self.sample))
        if not filled:
            others = islice(filter(None, self.table.columns[self.position]), _RUNS * _RUN)
            filled = list(filter(None, map(self._judged, others)))
        return filled[:: len(filled) // _CELLS_JUDGED + 1]

    @cached_property
    def _shapes(self) -> Counter[Shape]:
        return Counter(map(shape_of, self.values))

    def share(self, shapes: Shape) -> float:
        count = sum(count for shape, count in self._shapes.items() if shape & shapes)
        return count / max(len(self.values), 1)

    def mostly(self, shapes: Shape) -> bool:
        return self.share(shapes) >= _MOST

    @property
    def holds_ips(self) -> bool:
        """Under a header that says so, words such as `keine` may fill most of the cells."""
        return self.mostly(Shape.IP) or (
            Hint.IP in self.hints and self.share(Shape.IP | Shape.NETWORK) > 0
        )

    @cached_property
    def variety(self) -> float:
        """1 if no two of its filled cells are equal."""
        filled = list(filter(None, self.sample))
        return len(set(filled)) / len(filled) if filled else 1.0

    def variety_among(self, names: "Column") -> float:
        """The same, counting the rows of one name once. Below 1, hosts share a value."""
        pairs = {pair for pair in zip(names.sample, self.sample, strict=True) if all(pair)}
        if self.holds_ips:
            pairs = {pair for pair in pairs if not pair[1].isalpha()}
        return len({value for _, value in pairs}) / len(pairs) if pairs else 1.0

    @property
    def holds_kinds(self) -> bool:
        """`System` may hold Linux, `Virtual` yes or no, and `Device` Laptop."""
        return 2 * sum(cell in KINDS for cell in self.values) >= len(self.values)

    def resembles(self, other: "Column") -> bool:
        """Whether both spell the same names, as DB-1 and db-1.example.com do."""
        pairs = [pair for pair in zip(self.sample, other.sample, strict=True) if all(pair)]
        alike = sum(one.partition(".")[0] == two.partition(".")[0] for one, two in pairs)
        return 2 * alike >= len(pairs) > 0

    def _judged(self, cell: str) -> str:
        cell = trim(cell[:_LONGEST_CELL]).casefold()
        return "" if is_placeholder(cell) else cell
