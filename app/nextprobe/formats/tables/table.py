"""From rows of cells to named columns: drops titles, blank rows, rules and totals."""

import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.csv_output import unescape_cell
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables.header import LONGEST_HEADER, MOST_COLUMNS, header_key
from nextprobe.formats.tables.numbers import NumberReader
from nextprobe.formats.tables.options import TableOptions
from nextprobe.problems import InvalidInput, TooLarge, quoted
from nextprobe.units import make_storable

CELLS_PER_RECORD = 60

_ROWS_MEASURED = 50
_CELLS_SHARED_AT_ONCE = 8192
_MOST_FOOTERS = 5
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_TOTAL = re.compile(
    "(?:grand|sub)?totals?|sum|summ[ae]|gesamt(?:summe|ergebnis)?|total(?:e|général|general|geral)"
    "|totaal|totalt|suma|somme|razem|celkem|toplam|итого|всего|合計|合计|总计"
)
_CURRENCY = re.compile(r"\b[A-Z]{3}\b")
_RULE = re.compile(r"(?=.*?(?:---|===)|--$)[-=+:| ]++")
# "(3 rows)", "Total: 3 hosts", "Exported on 2026-03-04 by admin"
_FOOTER = re.compile(r"\(.* .*\)|[^\W\d][\w ]*: .*|[0-9]+ [^\W\d]+.*|\S+ \S+ .*[0-9].*")


@dataclass(slots=True)
class Grid:
    """Rows of text, from a CSV file or a sheet."""

    format: str
    rows: Iterable[list[str]]
    header_row: int | None
    """Counted from 0."""
    notes: list[str]
    first_row_number: int = 1
    writes_points: bool = True
    """`1.234` is a fraction unless other cells say otherwise."""
    exact_numbers: frozenset[str] = frozenset()
    """The text of cells that a workbook stores as numbers."""
    is_export: bool = False
    """One of nextprobe's own files, in which every character of a cell counts."""
    ends_inside_line: bool = False


@dataclass(slots=True)
class Table:
    grid: Grid
    headers: list[str]
    """In a file that has none, they are `Column 1`, `Column 2` and so on."""
    columns: list[list[str]]
    row_numbers: Sequence[int]
    """As a spreadsheet shows them."""
    is_cut_off: bool = False
    """The file ends inside its last row, which alone has too few cells."""

    @property
    def has_header(self) -> bool:
        return self.grid.header_row is not None

    @property
    def notes(self) -> list[str]:
        """What was assumed or skipped, for the user to read."""
        return self.grid.notes

    def number_reader(self, cells: Iterable[str], options: TableOptions) -> NumberReader:
        """`cells` are all that hold numbers: the clear ones settle what `1,234` means."""
        grid = self.grid
        return NumberReader(options.decimal_mark(), grid.writes_points, grid.exact_numbers, cells)

    def cells(self, position: int) -> list[str]:
        """A column's cells, without padding or the apostrophe that keeps them from being run."""
        cells = self.columns[position]
        joined = "".join(cells)
        if not self.grid.is_export:
            is_visible = joined.isascii() or not any(mark in joined for mark in _INVISIBLE)
            cells = list(map(str.strip if is_visible else trim, cells))
        return list(map(unescape_cell, cells)) if "'" in joined else cells


def trim(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE).strip()


def build_table(grid: Grid, limits: Limits) -> Table:
    rows: Iterable[tuple[int, list[str]]] = enumerate(grid.rows, grid.first_row_number)
    if grid.header_row is None:
        opening = list(islice(rows, _ROWS_MEASURED))
        widest = max((len(row) for _, row in opening), default=1)
        header = [f"Column {number + 1}" for number in range(max(widest, 1))]
        rows = chain(opening, rows)
    else:
        *above, (header_number, header) = islice(rows, grid.header_row + 1)
        titles = (trim(" ".join(cells)) for _, cells in above)
        if title := next((text for text in titles if text and not _RULE.fullmatch(text)), None):
            grid.notes.append(
                f"The header is row {header_number}. What is above it was skipped: {quoted(title)}."
            )
    width = len(header)
    if width > MOST_COLUMNS:
        raise TooLarge(f"the header has more than {MOST_COLUMNS:,} columns")

    # One flat list, cut into columns at the end: a list kept for each row triples the time.
    cells: list[str] = []
    numbers = array("q")
    shared, first_short = 0, None
    most, first_header = limits.max_records, header[0] if width > 1 else None
    for number, row in rows:
        if len(row) != width or not row[0].strip() or row[0] == first_header:
            if row == header or not (text := trim("".join(row))) or _RULE.fullmatch(text):
                continue
            if first_short is None and len(row) < width:
                first_short = number
            row = _fitted(row, width, number)
            limits.require_parts(len(cells), CELLS_PER_RECORD, "cells")
        cells += row
        numbers.append(number)
        if len(numbers) > most:
            raise limits.too_many_records()
        if len(cells) - shared > _CELLS_SHARED_AT_ONCE:
            # Most cells repeat a site or an owner, and one object for them all saves much memory.
            latest, firsts = cells[shared:], dict[str, str]()
            cells[shared:], shared = map(firsts.setdefault, latest, latest), len(cells)
    if not grid.is_export:
        if numbers and _RULE.fullmatch("".join(cells[:width])):  # the header's underline
            del cells[:width], numbers[0]
        for _ in range(min(_MOST_FOOTERS, len(numbers) - 1)):
            if not (kind := _footer_kind(cells[-width:], cells[-2 * width : -width], numbers)):
                break
            grid.notes.append(f"Row {numbers.pop()} was skipped as {kind}.")
            del cells[-width:]
    headers = [make_storable(unescape_cell(trim(cell)), LONGEST_HEADER) for cell in header]
    if is_cut_off := grid.ends_inside_line and len(numbers) > 1 and first_short == numbers[-1]:
        grid.notes.append(f"The file ends inside row {first_short}, so it may be cut off.")
    columns = [cells[position::width] for position in range(width)]
    return Table(grid, headers, columns, numbers, is_cut_off)


def _footer_kind(row: list[str], above: list[str], numbers: Sequence[int]) -> str | None:
    """What the last row is, if it is no data."""
    if _is_total(row):
        return "a row of totals"
    first, *others = filter(None, map(str.strip, row))
    is_set_apart = numbers[-1] - numbers[-2] > 1 or first.startswith("(") or ": " in first
    is_alone = not others and (first.startswith("(") or any(map(str.strip, above[1:])))
    return "a footer" if is_set_apart and is_alone and _FOOTER.fullmatch(first[:200]) else None


def _is_total(row: list[str]) -> bool:
    title, *figures = filter(None, map(str.strip, row))
    return (
        bool(_TOTAL.fullmatch(header_key(title)))
        and bool(figures)
        and not any(
            is_ip_address(cell) or any(map(str.isalpha, _CURRENCY.sub("", cell)))
            for cell in figures
        )
    )


def _fitted(row: list[str], width: int, number: int) -> list[str]:
    if extra := next(filter(str.strip, row[width:]), None):
        raise InvalidInput(
            f"row {number} has {len(row)} cells and the header has {width}, so {quoted(extra)} "
            "has no column; put quotes around a cell that holds the separator or a decimal comma"
        )
    return row[:width] + [""] * (width - len(row))
