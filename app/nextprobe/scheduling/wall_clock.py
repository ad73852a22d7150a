"""When the clocks of a time zone show a reading, for many readings at once.

A reading is a local date and time, counted in seconds as if it were UTC. When clocks go back they
show some readings twice. When they go forward they skip some, which count as shown at the jump.
"""

from bisect import bisect_left
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from nextprobe.model.arrays import Floats
from nextprobe.units import DAY

# Offsets are sampled this far apart, so two changes within this time would be missed.
_STEP = 3 * int(DAY)
_PERIOD = 32 * _STEP
# Python's dates end in the years 1 and 9999.
_EARLIEST = datetime(1, 1, 3, tzinfo=UTC).timestamp()
_LATEST = datetime(9999, 12, 29, tzinfo=UTC).timestamp()


class WallClock:
    """A zone's clock, for the readings from `start` to `end`."""

    def __init__(self, timezone: str, start: float, end: float) -> None:
        zone = ZoneInfo(timezone)
        periods = range(int((start - DAY) // _PERIOD), int((end + DAY) // _PERIOD) + 1)
        changes = [change for period in periods for change in _changes(zone, period)]
        # The offset at `i` holds from the edge at `i` to the next edge.
        self._edges = np.array([-np.inf, *changes, np.inf])
        self._offsets = np.array([_offset(zone, at) for at in (periods[0] * _PERIOD, *changes)])

    def first_shows(self, readings: Floats) -> Floats:
        part = np.searchsorted(self._edges[1:] + self._offsets, readings, "right")
        times: Floats = np.maximum(readings - self._offsets[part], self._edges[part])
        return times

    def last_shows(self, readings: Floats) -> Floats:
        part = np.searchsorted(self._edges[:-1] + self._offsets, readings, "right") - 1
        times: Floats = np.minimum(readings - self._offsets[part], self._edges[part + 1])
        return times


@lru_cache(maxsize=8192)
def _changes(zone: ZoneInfo, period: int) -> list[int]:
    """The Unix times at which the zone's offset from UTC changes, in the period of this number."""
    samples = range(period * _PERIOD, (period + 1) * _PERIOD + 1, _STEP)
    offsets = [_offset(zone, at) for at in samples]
    return [
        at + bisect_left(range(at, at + _STEP), True, key=lambda t: _offset(zone, t) != before)
        for at, before, after in zip(samples, offsets, offsets[1:], strict=False)
        if before != after
    ]


def _offset(zone: ZoneInfo, time: float) -> float:
    offset = datetime.fromtimestamp(min(max(time, _EARLIEST), _LATEST), zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
