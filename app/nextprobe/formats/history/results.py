"""Reads past results from a table: which host, when, and what the check found."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nextprobe.formats.history.columns import HEADINGS, Column, Columns
from nextprobe.formats.history.times import TimeOptions, Unsettled
from nextprobe.formats.history.verdicts import Verdicts
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables import TableOptions, read_table
from nextprobe.formats.tables.workbook import is_workbook
from nextprobe.formats.transport import decode_text
from nextprobe.problems import InvalidInput, quoted
from nextprobe.vocabulary import State

_FIELDS = ("component", "time", "state", "detail", "indicators", "sensor", "ignore")
_DETAIL = ("details", "evidence", "message", "description", "comment", "comments", "note", "notes")
_INDICATORS = ("indicator", "threat", "threatname", "signature", "malware", "virus", "virusname")
_SNIFFED_BYTES = 4096
_JSON = re.compile(r'\A(?:\{|\[\s*+[\[\]{"\d])|(?<!")"component"\s*:')


@dataclass(frozen=True, slots=True)
class ResultOptions:
    times: TimeOptions = field(default_factory=TimeOptions)
    table: TableOptions = field(default_factory=TableOptions)
    columns: Mapping[str, str] = field(default_factory=dict)
    """The field of each header that the user has explained."""
    results: Mapping[str, str] = field(default_factory=dict)
    """The state of each word that the user has explained."""


class PastResult(NamedTuple):
    record: int
    names: tuple[str, ...]  # all that the row calls its host
    state: State
    time: float
    detail: str
    indicators: str
    sensor: str


@dataclass(frozen=True, slots=True)
class PastResults:
    results: list[PastResult]
    errors: dict[int, str]  # by the number of the record
    row_numbers: Sequence[int]  # of each record, as a spreadsheet shows them
    notes: list[str]


def is_table(data: bytes) -> bool:
    """Whether a body of reports is a workbook, or lines of text that are no JSON."""
    if data.startswith((b"{", b"[{")):
        return False
    opening = decode_text(data[:_SNIFFED_BYTES])[0].strip()
    return is_workbook(data) or (len(opening.splitlines()) > 1 and not _JSON.search(opening))


def read_results(data: bytes, limits: Limits, options: ResultOptions) -> PastResults:
    """A bad row is listed, and the others count. What only the user can settle refuses them all."""
    for header, name in options.columns.items():
        if name not in _FIELDS:
            known = ", ".join(_FIELDS)
            raise InvalidInput(f"map: {quoted(name)}, for {quoted(header)}, is not one of {known}")
    table = read_table(data, HEADINGS, limits, options.table)
    if not table.row_numbers:
        raise InvalidInput("there are no rows after the header")
    columns, empty = Columns(table, options.columns), Column("", [""] * len(table.row_numbers))
    times, reader = columns.times(options.times)
    verdicts = Verdicts(columns, options.results)
    detail = columns.named("detail", _DETAIL) or empty
    indicators = columns.named("indicators", _INDICATORS) or empty
    sensor = columns.named("sensor", ("scanner", "tool", "engine")) or empty
    hosts = columns.names()

    def read(row: int) -> PastResult:
        if table.is_cut_off and row == len(table.row_numbers) - 1:
            raise InvalidInput("the file ends inside it")
        if not (names := tuple(filter(None, (column.cells[row] for column in hosts)))):
            raise InvalidInput("the host is empty")
        state, written = verdicts.of(row), verdicts.column.cells[row]
        # In a repeated hour, a late hit and an early all-clear hide nothing.
        time = reader.read(times.cells[row], latest=state == "abnormal")
        evidence = detail.cells[row] or (written if state != "healthy" and " " in written else "")
        return PastResult(
            row + 1, names, state, time, evidence, indicators.cells[row], sensor.cells[row]
        )

    results, errors = [], {}
    for row, number in enumerate(table.row_numbers):
        try:
            results.append(read(row))
        except Unsettled as question:
            raise InvalidInput(f"row {number}: {question}") from None
        except InvalidInput as error:
            errors[row + 1] = str(error)
    taken = (
        f"The host was read from {' and '.join(quoted(column.header) for column in hosts)}, "
        f"the time from {quoted(times.header)} and the result from "
        f"{quoted(verdicts.column.header)}."
    )
    return PastResults(results, errors, table.row_numbers, [taken, *columns.notes, *reader.notes])
