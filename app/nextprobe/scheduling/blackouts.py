"""Windows in which a pool hands nothing out, written by the clock of a named time zone."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.blackout_days import Dates, parse_days
from nextprobe.scheduling.wall_clock import WallClock
from nextprobe.units import DAY

_TIME_OF_DAY = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?|24:00(?::00)?")
_LAST_DAY = date(9999, 12, 1).toordinal()
# Recurring windows are worked out this far ahead: about four years, in whole weeks.
_HORIZON = 208 * 7 * DAY
# Most questions are about the next few days, and are answered from a table that is kept.
_NEAR = 16 * DAY
_MOST_TABLES = 8

Window = tuple[float, float]  # Unix times; the end is not part of it


@dataclass(frozen=True)
class Blackout:
    """Recurring if `start` and `end` are times of day, one-off if they are date-times."""

    start: str
    end: str
    timezone: str = "UTC"
    days: tuple[str, ...] | None = None  # on which a recurring window starts; None is every day

    @property
    def recurs(self) -> bool:
        return _TIME_OF_DAY.fullmatch(self.start) is not None


def parse_blackout(
    start: str, end: str, timezone: str = "UTC", days: Sequence[str] | None = None
) -> Blackout:
    """Check a window and normalise its text."""
    _check_zone(timezone)
    blackout = Blackout(_parse_edge("start", start), _parse_edge("end", end), timezone)
    if blackout.recurs != bool(_TIME_OF_DAY.fullmatch(blackout.end)):
        raise InvalidInput("end: start and end must both be times of day, or both date-times")
    if blackout.recurs:
        if blackout.start == "24:00":
            raise InvalidInput("start: write midnight as 00:00")
        rules = None if days is None else parse_days(days)
        return Blackout(blackout.start, blackout.end, timezone, rules)
    if days is not None:
        raise InvalidInput("days: a one-off window has none; give times of day to make it recur")
    opens, closes = _one_off_window(blackout)
    if closes <= opens:
        raise InvalidInput(f"end: {quoted(end)} is not after the start")
    return blackout


def _check_zone(name: str) -> ZoneInfo:
    # These two name a setting of the host, on which replicas could disagree.
    if name not in ("localtime", "posixrules"):
        try:
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError, ImportError, TypeError):
            pass
    raise InvalidInput(f"timezone: {quoted(name)} is not an IANA name such as Europe/Berlin or UTC")


def _parse_edge(name: str, text: str) -> str:
    text = text.strip().upper()
    if _TIME_OF_DAY.fullmatch(text):
        hours, minutes, *seconds = text.split(":")
        return f"{hours:0>2}:{minutes}" + "".join(f":{s}" for s in seconds if s != "00")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InvalidInput(
            f"{name}: {quoted(text)} is neither a time of day (22:00)"
            " nor a date-time (2026-12-24T18:00)"
        ) from None
    if not 1 < moment.toordinal() < _LAST_DAY:
        raise InvalidInput(f"{name}: {quoted(text)} is too far in the past or the future")
    return moment.isoformat().replace("+00:00", "Z", moment.utcoffset() == timedelta(0))


class _Closures:
    """Windows in order, with those that touch or overlap joined."""

    def __init__(self, windows: Iterable[tuple[Floats, Floats]]) -> None:
        starts, ends = np.concatenate([np.empty((2, 0)), *windows], axis=1)
        lasts = starts < ends  # A window that the clocks jump over is empty.
        # Sorted apart from each other, starts and ends still show the same gaps.
        starts, ends = np.sort(starts[lasts]), np.sort(ends[lasts])
        gaps = np.flatnonzero(starts[1:] > ends[:-1])
        self.starts = np.append(starts[:1], starts[gaps + 1])
        self.ends = np.append(ends[gaps], ends[-1:])

    def next_after(self, time: float) -> Window:
        """The first that ends after `time`. It may have begun."""
        at = self.ends.searchsorted(time, "right")
        if at == len(self.ends):
            return math.inf, math.inf
        return float(self.starts[at]), float(self.ends[at])

    def open_slots(self, first: int, count: int, slot_length: float) -> Mask:
        starts = np.clip(np.ceil(self.starts / slot_length) - first, 0, count).astype(np.int64)
        ends = np.clip(np.floor(self.ends / slot_length) - first, 0, count).astype(np.int64)
        edges = np.column_stack([starts, ends])[starts < ends].ravel()
        runs = np.diff(edges, prepend=0, append=count)  # open and closed in turn
        return np.repeat(np.arange(len(runs)) % 2 == 0, runs)


class Calendar:
    """When a pool is closed."""

    def __init__(self, blackouts: tuple[Blackout, ...]) -> None:
        self._is_empty = not blackouts
        self._recurring: defaultdict[str, list[Blackout]] = defaultdict(list)  # by time zone
        for each in blackouts:
            if each.recurs:
                self._recurring[each.timezone].append(each)
        one_off = np.array([_one_off_window(each) for each in blackouts if not each.recurs])
        self._one_off = _Closures([(one_off[:, 0], one_off[:, 1])] if len(one_off) else [])
        self._tables: dict[Window, _Closures] = {}

    def reopens_at(self, time: float) -> float | None:
        """When the closed stretch around `time` ends: None if open, infinity if never."""
        reached = time
        while not self._is_empty and reached < math.inf:
            start, end = self._one_off.next_after(reached)
            if start > reached:
                start, end = self._next_recurring(reached)
            if start > reached:
                break
            reached = end
        return None if reached == time else reached

    def closes_at(self, time: float) -> float:
        """When the next blackout begins, after a `time` that is open. Infinity if never."""
        return min(self._one_off.next_after(time)[0], self._next_recurring(time)[0])

    def open_slots(self, first: int, count: int, slot_length: float) -> Mask:
        """For `count` slots from `first`, whether any part of each is open.

        Past the horizon, recurring windows are estimated by repeating the slots before it.
        """
        if self._is_empty:
            return np.ones(count, bool)
        start, exact = first * slot_length, min(count, math.ceil(_HORIZON / slot_length))
        recurring = self._recurrences(start, start + min(exact * slot_length, 2 * _HORIZON))
        both = _Closures((each.starts, each.ends) for each in (recurring, self._one_off))
        repeated = np.resize(recurring.open_slots(first, exact, slot_length), count)
        return repeated & both.open_slots(first, count, slot_length)

    def _next_recurring(self, time: float) -> Window:
        """The first closed stretch that ends after `time`. Past the horizon counts as never."""
        if not self._recurring:
            return math.inf, math.inf
        first = time // _NEAR * _NEAR
        for last in (first + 4 * _NEAR, first + _HORIZON):
            if (table := self._tables.get((first, last))) is None:
                if len(self._tables) >= _MOST_TABLES:
                    self._tables = {}
                table = self._tables[first, last] = self._recurrences(first, last)
            start, end = table.next_after(time)
            if end < last:
                return start, end
        return start, math.inf

    def _recurrences(self, start: float, end: float) -> _Closures:
        """The recurring windows. They are complete from `start` to `end`, and not beyond."""
        # A window can last a day, and a local date can be a day off that of UTC.
        days = np.arange(math.floor(start / DAY) - 2, math.floor(end / DAY) + 2)
        dates, midnights, windows = Dates(days), days * DAY, []
        for timezone, blackouts in self._recurring.items():
            clock = WallClock(timezone, midnights[0], midnights[-1] + 2 * DAY)
            opens, closes = np.array([_times_of_day(each) for each in blackouts]).T[:, :, None]
            recurs = np.array([dates.matching(each.days) for each in blackouts])
            starts, ends = (midnights + opens)[recurs], (midnights + closes)[recurs]
            windows.append((clock.first_shows(starts), clock.last_shows(ends)))
        return _Closures(windows)


def _times_of_day(blackout: Blackout) -> tuple[float, float]:
    """The start and the end, in seconds from the midnight before the start."""
    start, end = (
        sum(int(part) * unit for part, unit in zip(text.split(":"), (3600, 60, 1), strict=False))
        for text in (blackout.start, blackout.end)
    )
    return start, end if end > start else end + DAY


def _one_off_window(blackout: Blackout) -> Window:
    start, end = (_instants(text, blackout.timezone) for text in (blackout.start, blackout.end))
    return start[0], end[1]


def _instants(text: str, timezone: str) -> tuple[float, float]:
    """When the zone's clocks first and last show a date-time."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    reading = np.array([moment.replace(tzinfo=UTC).timestamp()])
    clock = WallClock(timezone, reading[0], reading[0])
    return float(clock.first_shows(reading)[0]), float(clock.last_shows(reading)[0])
