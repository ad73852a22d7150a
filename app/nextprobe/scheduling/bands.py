"""Components with nearly the same interval, counted by due slot and queued earliest first."""

from collections.abc import Callable, Iterator

import numpy as np

from nextprobe.model.arrays import Ints, Mask

# Intervals that agree in this many leading bits share a band, which bounds the number of bands.
_BAND_BITS = 4
# The queue is sorted this many requests ahead, so that the whole band is seldom read.
_QUEUE_AHEAD = 64

FirstById = Callable[[Ints, int], Ints]


def by_band(interval: Ints) -> Iterator[tuple[int, Mask]]:
    """Each band's name, and which of the intervals belong to it."""
    dropped = np.maximum(np.frexp(interval)[1] - _BAND_BITS, 0)
    names = interval >> dropped << dropped
    return ((name, names == name) for name in np.unique(names).tolist())


class Tally:
    """A multiset of integers."""

    def __init__(self) -> None:
        self.values = np.empty(0, np.int64)  # distinct, ascending
        self._counts = np.empty(0, np.int64)

    def add(self, values: Ints, sign: int) -> None:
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
        # The first of the band by due slot, then id. It may be cut short, but never has a gap.
        self._queue = self._queue_due = np.empty(0, np.int64)

    @property
    def shortest(self) -> int:
        return int(self.intervals.values[0])

    @property
    def longest(self) -> int:
        return int(self.intervals.values[-1])

    def join(self, rows: Ints, interval: Ints) -> None:
        self.rows = np.concatenate([self.rows, rows])
        self.intervals.add(interval, 1)

    def leave(self, rows: Ints, interval: Ints) -> None:
        self.rows = self.rows[~np.isin(self.rows, rows)]
        self.intervals.add(interval, -1)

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
        """The first `count` that may go, and those ahead of them that may not.

        Only those count whose deadline a probe in `slot` could put off.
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
