"""Windows in which a pool hands nothing out, written by the clock of a named time zone."""

import heapq
import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from nextprobe.model.arrays import Mask
from nextprobe.problems import InvalidInput, quoted
from nextprobe.units import DAY

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

_FULL_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME_OF_DAY = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?|24:00(?::00)?")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_LAST_DAY = date(9999, 12, 1).toordinal()
# Recurring windows that leave no gap in a whole year of clock changes never will.
_FOR_EVER = 372 * DAY
_MOST_STRETCHES = 4096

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
    zone = _parse_zone(timezone)
    blackout = Blackout(_parse_edge("start", start), _parse_edge("end", end), timezone)
    if blackout.recurs != bool(_TIME_OF_DAY.fullmatch(blackout.end)):
        raise InvalidInput("end: start and end must both be times of day, or both date-times")
    if blackout.recurs:
        if blackout.start == "24:00":
            raise InvalidInput("start: write midnight as 00:00")
        return Blackout(blackout.start, blackout.end, timezone, _parse_days(days))
    if days is not None:
        raise InvalidInput("days: a one-off window has none; give times of day to make it recur")
    opens, closes = _one_off_window(blackout, zone)
    if closes <= opens:
        raise InvalidInput(f"end: {quoted(end)} is not after the start")
    return blackout


def _parse_zone(name: str) -> ZoneInfo:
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


def _parse_days(days: Sequence[str] | None) -> tuple[str, ...] | None:
    if days is None:
        return None
    if isinstance(days, str) or not days:
        raise InvalidInput("days: give a list of at least one day, or leave it out for every day")
    for day in days:
        if day.strip().lower() not in WEEKDAYS + _FULL_WEEKDAYS:
            raise InvalidInput(f"days: {quoted(day)} is not one of {', '.join(WEEKDAYS)}")
    named = {day.strip().lower()[:3] for day in days}
    return tuple(day for day in WEEKDAYS if day in named)


class Calendar:
    """When a pool is closed."""

    def __init__(self, blackouts: tuple[Blackout, ...]) -> None:
        self._recurring = [each for each in blackouts if each.recurs]
        self._one_off = sorted(
            _one_off_window(each, ZoneInfo(each.timezone)) for each in blackouts if not each.recurs
        )

    def reopens_at(self, time: float) -> float | None:
        """When the closed stretch around `time` ends: None if open, infinity if never."""
        if not self._recurring and not self._one_off:
            return None
        reached = time
        while True:
            ends = [end for start, end in self._one_off if start <= reached < end]
            further = max(ends) if ends else self._recurring_ends(reached)
            if further == reached:
                return None if reached == time else reached
            if math.isinf(further):
                return further
            reached = further

    def open_slots(self, first: int, count: int, slot_length: float) -> Mask:
        """For `count` slots from `first`, whether any part of each is open.

        After some thousand windows, the rest is estimated by repeating what was found.
        """
        is_open = np.ones(count, bool)
        slot, end = first, first + count
        for _ in range(_MOST_STRETCHES):
            if slot >= end:
                return is_open
            reopens = self.reopens_at(slot * slot_length)
            if reopens is None:
                closes = self.closes_at(slot * slot_length)
                slot = max(slot + 1, math.ceil(min(closes / slot_length, end)))
            else:
                partly_open = max(slot, math.floor(min(reopens / slot_length, end)))
                is_open[slot - first : partly_open - first] = False
                slot = partly_open + 1
        return np.resize(is_open[: slot - first], count)

    def closes_at(self, time: float) -> float:
        """When the next blackout begins, after a `time` that is open. Infinity if never."""
        starts = [start for start, _ in self._one_off if start > time]
        starts += [next(_windows(each, time), (math.inf,))[0] for each in self._recurring]
        return min(starts, default=math.inf)

    def _recurring_ends(self, time: float) -> float:
        reached = time
        for start, end in heapq.merge(*(_windows(each, time) for each in self._recurring)):
            if start > reached:
                break
            reached = max(reached, end)
            if reached - time > _FOR_EVER:
                return math.inf
        return reached


def _windows(blackout: Blackout, time: float) -> Iterator[Window]:
    """The recurrences that end after `time`, in order."""
    for day in range(max(math.floor(time / DAY) + _EPOCH_DAY - 2, 1), _LAST_DAY):
        window = _window_on(blackout, day)
        if window is not None and window[1] > time:
            yield window


@lru_cache(maxsize=16_384)
def _window_on(blackout: Blackout, day: int) -> Window | None:
    midnight = datetime.fromordinal(day)
    if blackout.days is not None and WEEKDAYS[midnight.weekday()] not in blackout.days:
        return None
    start, end = _since_midnight(blackout.start), _since_midnight(blackout.end)
    if end <= start:
        end += timedelta(days=1)
    zone = ZoneInfo(blackout.timezone)
    return _instants(midnight + start, zone)[0], _instants(midnight + end, zone)[1]


def _since_midnight(time_of_day: str) -> timedelta:
    hours, minutes, *seconds = map(int, time_of_day.split(":"))
    return timedelta(hours=hours, minutes=minutes, seconds=sum(seconds))


def _one_off_window(blackout: Blackout, zone: ZoneInfo) -> Window:
    start, end = datetime.fromisoformat(blackout.start), datetime.fromisoformat(blackout.end)
    return _instants(start, zone)[0], _instants(end, zone)[1]


def _instants(moment: datetime, zone: ZoneInfo) -> tuple[float, float]:
    """When the zone's clocks first and last show `moment`, or else when they jump over it."""
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    first, last = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first <= last:
        return first, last
    around = range(math.floor(last), math.ceil(first) + 1)
    jump = bisect_left(
        around, moment, key=lambda time: datetime.fromtimestamp(time, zone).replace(tzinfo=None)
    )
    return around[jump], around[jump]
