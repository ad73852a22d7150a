"""Bands: components with nearly the same interval and effort, queued by their deadlines."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nextprobe.model.arrays import Floats, Ints, Mask

# Values that agree in this many leading bits share a band, which bounds the number of bands.
_BAND_BITS = 4
# The queue is sorted this many requests ahead, so that the whole band is seldom read.
_QUEUE_AHEAD = 64

BandName = tuple[float, float]
FirstById = Callable[[Ints, int], Ints]


def by_band(interval: Ints, effort: Floats) -> Iterator[tuple[BandName, Mask]]:
    """Each band's name, and which of the components belong to it."""
    intervals, efforts = _leading_bits(interval), _leading_bits(effort)
    for span in np.unique(intervals).tolist():
        alike = intervals == span
        for weight in np.unique(efforts[alike]).tolist():
            yield (span, weight), alike & (efforts == weight)


def _leading_bits(values: Ints | Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    rounded: Floats = np.ldexp(np.floor(fraction * 2**_BAND_BITS), exponent - _BAND_BITS)
    return rounded


class Tally:
    """A multiset of numbers."""

    def __init__(self, dtype: DTypeLike = np.int64) -> None:
        self.values: NDArray[Any] = np.empty(0, dtype)  # distinct, ascending
        self._counts = np.empty(0, np.int64)

    def add(self, values: NDArray[Any], sign: int) -> None:
        values, counts = np.unique(values, return_counts=True)
        at = self.values.searchsorted(values)
        new = at == self.values.searchsorted(values, "right")
        self._counts[at[~new]] += sign * counts[~new]
        if new.any():
            self.values = np.insert(self.values, at[new], values[new])
            self._counts = np.insert(self._counts, at[new], counts[new])
        elif not self._counts[at].all():
            kept = self._counts > 0
            self.values, self._counts = self.values[kept], self._counts[kept]

    def count_up_to(self, limits: Ints) -> Ints:
        return np.append(0, self._counts.cumsum())[self.values.searchsorted(limits, "right")]


class Band:
    def __init__(self) -> None:
        self.rows = np.empty(0, np.int64)
        self.dues = Tally()
        self.intervals = Tally()
        self.efforts = Tally(np.float64)
        # The band's first rows by due slot, then id: maybe only a few, but with none left out.
        self._queue = self._queue_due = np.empty(0, np.int64)

    @property
    def shortest(self) -> int:
        return int(self.intervals.values[0])

    @property
    def longest(self) -> int:
        return int(self.intervals.values[-1])

    def join(self, rows: Ints, interval: Ints, effort: Floats) -> None:
        self.rows = np.concatenate([self.rows, rows])
        self.intervals.add(interval, 1)
        self.efforts.add(effort, 1)

    def leave(self, rows: Ints, interval: Ints, effort: Floats) -> None:
        self.rows = self.rows[~np.isin(self.rows, rows)]
        self.intervals.add(interval, -1)
        self.efforts.add(effort, -1)

    def book(self, due: Ints) -> None:
        self.dues.add(due, 1)
        self._keep_queued(slice(self._queue_due.searchsorted(due.min())))

    def unbook(self, rows: Ints, due: Ints) -> None:
        self.dues.add(due, -1)
        self._keep_queued(~np.isin(self._queue, rows))

    def front(
        self,
        count: int,
        slot: int,
        due: Ints,
        available: Callable[[Ints], Mask],
        first_by_id: FirstById,
    ) -> tuple[Ints, Ints]:
        """The first `count` rows that are available, and the unavailable ones ahead of them.

        Rows that were just checked are left out: another check would not move their deadline.
        """
        waiting = int(self.dues.count_up_to(np.array([slot + self.longest - 1]))[0])
        depth = min(count, waiting)
        while True:
            if len(self._queue) < depth:
                self._refill(min(depth + _QUEUE_AHEAD * count, waiting), due, first_by_id)
            rows = self._queue[:depth]
            may_go = available(rows)
            ready = np.flatnonzero(may_go)[:count]
            if len(ready) == count:
                return rows[ready], rows[: ready[-1]][~may_go[: ready[-1]]]
            if depth == waiting:
                return rows[ready], rows[~may_go]
            depth = min(2 * depth, waiting)

    def _keep_queued(self, which: Mask | slice) -> None:
        self._queue, self._queue_due = self._queue[which], self._queue_due[which]

    def _refill(self, size: int, due: Ints, first_by_id: FirstById) -> None:
        last = self.dues.values[self.dues.count_up_to(self.dues.values).searchsorted(size)]
        dues = due[self.rows]
        earlier, level = self.rows[dues < last], self.rows[dues == last]
        rows = np.concatenate(
            [first_by_id(earlier, len(earlier)), first_by_id(level, size - len(earlier))]
        )
        self._queue = rows[np.argsort(due[rows], kind="stable")]
        self._queue_due = due[self._queue]
