"""Dates the JSON reports whose time is under another name, or not written as the API asks."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from nextprobe.formats.history.columns import names_time_of_check
from nextprobe.formats.history.spelling import take_apart
from nextprobe.formats.history.times import EARLIEST_EPOCH, TimeOptions, TimeReader, is_time
from nextprobe.formats.transport import BadRecord
from nextprobe.problems import InvalidInput, quoted
from nextprobe.units import CLOCK_SKEW, format_time, parse_time

_FIELDS = frozenset(
    ("component", "state", "id", "lease", "sensor", "detail", "indicators", "started_at", "partial")
)
_LONGEST_TIME = 60
_MOST_FIELDS = 100
_MOST_NOTES = 5
_HAS_YEAR = re.compile(r"(?:19|20)\d\d|\d\d[-./]\d\d")

_Report = dict[str, Any]


class Dating:
    """Sets `observed_at` in place. `notes` are for the sender, once all reports have passed."""

    def __init__(self, options: TimeOptions, now: float) -> None:
        self._options, self._now = options, now
        self.notes: list[str] = []

    def numbered(self, items: Iterable[object]) -> Iterator[tuple[int, object]]:
        """Each with its number, or a `BadRecord` in its place.

        Those that need dating come last, since all their times together show how to read each.
        """
        undated, doubtful = deque[tuple[int, _Report, dict[str, str]]](), {}
        for number, item in enumerate(items, 1):
            if type(item) is dict:
                if (moment := item.get("observed_at")) is None:
                    if not item.keys() <= _FIELDS and (fields := _time_fields(item)):
                        undated.append((number, item, fields))
                        continue
                elif _is_doubtful(moment):
                    doubtful[number] = item
                    continue
            yield number, item
        if not undated and not doubtful:
            return

        cells = [str(report["observed_at"]) for report in doubtful.values()]
        cells += [cell for *_, fields in undated for cell in fields.values()]
        dater = _Dater(TimeReader(cells, self._options), self._now)
        # Each is let go as it is passed on, so that its report can take over the memory.
        for number in list(doubtful):
            yield number, dater.settled(doubtful.pop(number))
        while undated:
            number, report, fields = undated.popleft()
            dater.fill_in(report, fields)
            yield number, report
        self.notes = [*dater.notes.values()][:_MOST_NOTES] + dater.reader.notes


def _is_doubtful(moment: object) -> bool:
    """Whether `parse_time` would take it for 1970, or refuse what is a time."""
    if type(moment) is str and moment[4:5] == "-" and moment.endswith(("Z", "+00:00")):
        return False
    try:
        return parse_time(moment) < EARLIEST_EPOCH
    except InvalidInput:
        return type(moment) in (str, int) and take_apart(str(moment)) is not None


def _time_fields(report: _Report) -> dict[str, str]:
    """The fields that hold a time. A number counts only under a name that says it is one."""
    fields = {}
    for name, value in islice(report.items(), _MOST_FIELDS):
        if name in _FIELDS or len(name) > _LONGEST_TIME or type(value) not in (str, int, float):
            continue
        if len(cell := str(value)) > _LONGEST_TIME:
            continue
        is_written = _HAS_YEAR.search(cell) and take_apart(cell)
        is_epoch = names_time_of_check(name) and len(cell.partition(".")[0]) > 8 and is_time(cell)
        if is_written or is_epoch:
            fields[name] = cell
    return fields


class _Dater:
    def __init__(self, reader: TimeReader, now: float) -> None:
        self.reader, self._now = reader, now
        self.notes: dict[str, str] = {}

    def settled(self, report: _Report) -> _Report | BadRecord:
        cell = str(report["observed_at"])
        try:
            report["observed_at"] = self._read(report, cell)
        except InvalidInput as error:
            if take_apart(cell):
                return BadRecord(f"observed_at: {error}")
            # A simulated clock counts from zero, so a small number is allowed.
            self.notes.setdefault(
                "1970",
                f"observed_at: {quoted(cell)} was read as epoch seconds, which is "
                f"{format_time(parse_time(cell))}",
            )
        return report

    def fill_in(self, report: _Report, fields: dict[str, str]) -> None:
        """Of several times the earliest counts, since a shipper adds the time of shipping."""
        times, cause = {}, "if that is when the check was made, send it as observed_at"
        for name, cell in fields.items():
            if names_time_of_check(name):
                try:
                    times[name] = self._read(report, cell)
                except InvalidInput as doubt:
                    cause = str(doubt)
        name = min(times, key=times.__getitem__, default=next(iter(fields)))
        if name in times and times[name] <= self._now + CLOCK_SKEW:
            report["observed_at"] = times[name]
            note = f"reports with no observed_at were dated by their field {quoted(name)}"
        else:
            cause = "it is in the future" if name in times else cause
            note = f"reports with no observed_at were dated now, not by {quoted(name)}: {cause}"
        self.notes.setdefault(f"{name} {'observed_at' in report}", note)

    def _read(self, report: _Report, cell: str) -> float:
        return self.reader.read(cell, latest=report.get("state") in ("abnormal", 1))
