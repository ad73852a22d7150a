"""Recorded attacks: a CSV file of component and time, and optionally one of costs."""

import csv
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.pools import Pool
from nextprobe.simulation.attacks import RecordedAttacks
from nextprobe.simulation.scenario import Scenario, declare_geometric, make_arms
from nextprobe.units import format_time, parse_time

_ID_COLUMNS = ("component", "id")


@dataclass(frozen=True)
class Trace:
    ids: list[str]
    costs: Floats
    rows: Ints  # for each event: its component's place in `ids`
    times: Floats

    def scenario(
        self, pool: Pool, start: float | None = None, slots: int | None = None, warmup: int = 0
    ) -> Scenario:
        """Replay from `start`, by default the first event's slot, to the last event at most."""
        if start is None:
            start = pool.slot_of(self.times.min()) * pool.slot
        if start > (last := float(self.times.max())):
            raise InvalidInput(f"start: the trace's last event is earlier, at {format_time(last)}")
        order = np.argsort(self.times, kind="stable")
        numbers = np.floor((self.times[order] - start) / pool.slot).astype(np.int64)
        slots = int(min(numbers[-1] + 1, slots or math.inf))
        within = (numbers >= 0) & (numbers < slots)
        numbers, rows = np.unique([numbers[within], self.rows[order][within]], axis=1)

        arms = make_arms(self.ids, self.costs)
        declare_geometric(arms, np.bincount(rows, minlength=len(arms)) / slots, pool.slot)
        note = "A trace has no lower bound. Its true rates are mean rates, known in hindsight."
        return Scenario(arms, pool, slots, warmup, RecordedAttacks(numbers, rows), (note,))


def read_trace(data: bytes, costs: dict[str, float] | None = None) -> Trace:
    """With `costs`, its components are the fleet, quiet ones included. Else all cost 1."""
    place = {name: row for row, name in enumerate(costs or ())}
    rows, times = [], []
    for line, name, text in _read_pairs(data, "time"):
        with _at_line(line):
            if costs is not None and name not in costs:
                raise InvalidInput(f"{quoted(name)} is not in the costs file")
            times.append(parse_time(text))
        rows.append(place.setdefault(name, len(place)))
    values = np.ones(len(place)) if costs is None else np.array(list(costs.values()))
    return Trace(list(place), values, np.array(rows), np.array(times))


def read_costs(data: bytes) -> dict[str, float]:
    costs: dict[str, float] = {}
    for line, name, text in _read_pairs(data, "cost"):
        with _at_line(line):
            if name in costs:
                raise InvalidInput(f"{quoted(name)} has a cost on an earlier line")
            costs[name] = _parse_cost(text)
    return costs


def _parse_cost(text: str) -> float:
    try:
        cost = float(text)
    except ValueError:
        cost = math.nan
    if not 0 <= cost <= 1e12:
        raise InvalidInput(f"{quoted(text)} is not a cost; write a number from 0 to 1e12")
    return cost


def _read_pairs(data: bytes, column: str) -> Iterator[tuple[int, str, str]]:
    """Each row's line, component, and cell in `column`."""
    rows = _read_rows(data)
    line, header = next(rows, (1, []))
    names = [cell.lower() for cell in header]
    id_column = next((name for name in _ID_COLUMNS if name in names), None)
    if id_column is None or column not in names:
        raise InvalidInput(
            f"line {line}: expected a header with the columns component and {column}, "
            f"found {quoted(','.join(header))}"
        )
    id_at, value_at, header_line = names.index(id_column), names.index(column), line
    for line, cells in rows:
        if len(cells) != len(header):
            raise InvalidInput(f"line {line}: expected {len(header)} cells, found {len(cells)}")
        if not cells[id_at]:
            raise InvalidInput(f"line {line}: the component is empty")
        yield line, cells[id_at], cells[value_at]
    if line == header_line:
        raise InvalidInput(f"line {line}: there are no rows after the header")


def _read_rows(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts."""
    try:
        text = data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidInput(f"line {line}: not UTF-8 text; save the file as UTF-8 CSV") from None
    reader, line = csv.reader(io.StringIO(text, newline=""), strict=True), 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InvalidInput(f"line {line}: not valid CSV: {error}") from None


@contextmanager
def _at_line(line: int) -> Iterator[None]:
    try:
        yield
    except InvalidInput as problem:
        raise InvalidInput(f"line {line}: {problem}") from None
