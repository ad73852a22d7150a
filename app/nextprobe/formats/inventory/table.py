"""From rows of cells to named columns: finds the header, and drops what is not data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.csv_output import unescape_cell
from nextprobe.formats.inventory.export import EXPORT_HEADER
from nextprobe.formats.inventory.headers import IDENTIFYING, RECOGNISED, header_key
from nextprobe.formats.inventory.results import InventoryOptions
from nextprobe.formats.limits import Limits
from nextprobe.problems import InvalidInput, TooLarge, quoted
from nextprobe.units import make_storable

CELLS_PER_RECORD = 60
MOST_COLUMNS = 1000

_ROWS_SEARCHED = 50
_LONGEST_HEADER = 200
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_TOTALS = frozenset({"total", "totals", "grandtotal", "sum", "summe", "gesamt"})
_HOST_LIKE = re.compile(r"[^\s#]++")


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


@dataclass(slots=True)
class Table:
    grid: Grid
    headers: list[str]
    columns: list[list[str]]
    row_numbers: list[int]
    is_export: bool
    """Our own export, in which every character of a cell counts."""

    def cells(self, position: int) -> list[str]:
        """A column's cells, without padding or the apostrophe that keeps them from being run."""
        cells = self.columns[position]
        joined = "".join(cells)
        if not self.is_export:
            is_visible = joined.isascii() or not any(mark in joined for mark in _INVISIBLE)
            cells = list(map(str.strip if is_visible else trim, cells))
        return list(map(unescape_cell, cells)) if "'" in joined else cells


class Header(NamedTuple):
    """A row that could be the header. The greater one is the more likely."""

    recognised: int
    width: int
    row: int


def trim(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE).strip()


def find_header(rows: Iterable[list[str]], options: InventoryOptions) -> Header | None:
    """The first row that names an id column, unless it is a title over a wider one."""
    mapped = {header_key(header) for header in options.columns}
    best = None
    lone_words: list[str] = []
    for row, cells in enumerate(islice(rows, _ROWS_SEARCHED)):
        filled = [cell for cell in cells[:MOST_COLUMNS] if cell.strip()]
        if len(filled) == 1 and _HOST_LIKE.fullmatch(word := filled[0].strip()):
            # One plain word may be a title. After more, `server` is just another host in a list.
            is_in_list = len(lone_words) > 1 or not all(map(str.isalpha, lone_words))
            lone_words.append(word)
            if is_in_list:
                continue
        keys = {header_key(cell) for cell in filled if len(cell) <= _LONGEST_HEADER}
        if keys.isdisjoint(IDENTIFYING) and keys.isdisjoint(mapped):
            continue
        found = Header(len(keys & RECOGNISED | keys & mapped), len(filled), row)
        if best is None or (
            found.width > best.width and (best.width == 1 or found.recognised > best.recognised)
        ):
            best = found
    return best


def build_table(grid: Grid, limits: Limits) -> Table:
    rows = enumerate(grid.rows, grid.first_row_number)
    *above, (header_number, header) = islice(rows, (grid.header_row or 0) + 1)
    if titles := [text for _, cells in above if (text := trim(" ".join(cells)))]:
        grid.notes.append(
            f"The header is row {header_number}. What is above it was skipped: {quoted(titles[0])}."
        )
    width = len(header)
    if width > MOST_COLUMNS:
        raise TooLarge(f"the header has more than {MOST_COLUMNS:,} columns")

    # One flat list, cut into columns at the end: a list kept for each row triples the time.
    cells: list[str] = []
    numbers: list[int] = []
    most, first_header = limits.max_records, header[0] if width > 1 else None
    for number, row in rows:
        if len(row) != width or not row[0].strip() or row[0] == first_header:
            if row == header or not trim("".join(row)):
                continue
            row = _fitted(row, width, number)
            limits.require_parts(len(cells), CELLS_PER_RECORD, "cells")
        cells += row
        numbers.append(number)
        if len(numbers) > most:
            raise limits.too_many_records()
    is_export = tuple(header) == EXPORT_HEADER
    if len(numbers) > 1 and not is_export and _is_total(cells[-width:]):
        grid.notes.append(f"Row {numbers.pop()} was skipped as a row of totals.")
        del cells[-width:]
    headers = [make_storable(unescape_cell(trim(cell)), _LONGEST_HEADER) for cell in header]
    columns = [cells[position::width] for position in range(width)]
    return Table(grid, headers, columns, numbers, is_export)


def _is_total(row: list[str]) -> bool:
    title, *figures = filter(None, map(str.strip, row))
    return (
        header_key(title) in _TOTALS
        and bool(figures)
        and not any(is_ip_address(cell) or any(map(str.isalpha, cell)) for cell in figures)
    )


def _fitted(row: list[str], width: int, number: int) -> list[str]:
    if extra := next(filter(str.strip, row[width:]), None):
        raise InvalidInput(
            f"row {number} has {len(row)} cells and the header has {width}, so {quoted(extra)} "
            "has no column; put quotes around a cell that holds the separator or a decimal comma"
        )
    return row[:width] + [""] * (width - len(row))
