"""Attack profiles and their Whittle index, for many components at once.

A profile `p(a)` is the probability of being abnormal `a` slots after a reset. With
`S(a) = p(1) + ... + p(a)`, the index at a cost of 1 is

    W(a) = p(a+1) (a + p(a)) / (1 + p(a+1) - p(a)) - S(a)

Evaluated like that, it is a small difference of large numbers. So each kind of profile supplies
the *shortfall* `a p(a) - S(a)` instead of `S`, and the index becomes a sum of positive terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.model.memoryless import Memoryless
from nextprobe.model.tables import TableBank
from nextprobe.model.weibull import Weibull

MEMORYLESS, WEIBULL, TABLE = 0, 1, 2


class Curves(Protocol):
    """Profiles of one kind."""

    def probability(self, ages: Floats) -> Floats: ...

    def terms(self, ages: Floats) -> tuple[Floats, Floats, Floats]:
        """`p(a)`, the rise `p(a+1) - p(a)`, and the shortfall."""

    def limit(self) -> Floats: ...


@dataclass(frozen=True)
class Profiles:
    """One row for each component. Methods take one whole age for each row, or one for all."""

    kind: NDArray[np.int8]
    rate: Floats  # the hazard of a memoryless profile, or one over a Weibull scale, per slot
    shape: Floats  # of a Weibull profile
    table: NDArray[np.int32]  # of a table profile: its handle in `bank`
    bank: TableBank

    @classmethod
    def geometric(cls, q: ArrayLike) -> Self:
        with np.errstate(divide="ignore"):  # q = 1 is an infinite hazard
            rate = -np.log1p(-np.array(q, np.float64, ndmin=1))
        return cls._of_kind(MEMORYLESS, rate=rate)

    @classmethod
    def weibull(cls, scale: ArrayLike, shape: ArrayLike) -> Self:
        return cls._of_kind(WEIBULL, rate=1 / np.array(scale, np.float64, ndmin=1), shape=shape)

    @classmethod
    def tables(cls, tables: Sequence[Sequence[float]]) -> Self:
        """Each table is `p(0), p(1), ...`, one value a slot."""
        bank = TableBank()
        handles = [bank.add(np.array(points, "<f8").tobytes(), 1.0) for points in tables]
        unused = np.zeros(len(handles))
        kind = np.full(len(handles), TABLE, np.int8)
        return cls(kind, unused, unused, np.array(handles, np.int32), bank)

    @classmethod
    def _of_kind(cls, kind: int, rate: Floats, shape: ArrayLike = 1.0) -> Self:
        size = len(rate)
        shapes = np.full(size, shape, np.float64)
        return cls(
            np.full(size, kind, np.int8), rate, shapes, np.full(size, -1, np.int32), TableBank()
        )

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Ints | Mask | slice) -> "Profiles":
        return Profiles(
            self.kind[rows], self.rate[rows], self.shape[rows], self.table[rows], self.bank
        )

    @property
    def limit(self) -> Floats:
        """The probability after a very long time."""
        limit = np.empty(len(self))
        for rows, curves in self._by_kind():
            limit[rows] = curves.limit()
        return limit

    def probability(self, ages: ArrayLike) -> Floats:
        each = self._for_each_row(ages)
        probability = np.empty(len(self))
        for rows, curves in self._by_kind():
            probability[rows] = curves.probability(each[rows])
        return probability

    def total(self, ages: ArrayLike) -> Floats:
        """`S(a)`: the expected number of abnormal slots up to and including age `a`."""
        each = self._for_each_row(ages)
        total = np.empty(len(self))
        for rows, curves in self._by_kind():
            p, _, shortfall = curves.terms(each[rows])
            total[rows] = each[rows] * p - shortfall
        return total

    def index(self, ages: ArrayLike) -> Floats:
        """The Whittle index at a cost of 1. It is proportional to the cost."""
        each = self._for_each_row(ages)
        index = np.empty(len(self))
        for rows, curves in self._by_kind():
            p, rise, shortfall = curves.terms(each[rows])
            index[rows] = shortfall + p * p + (each[rows] + p) * rise * (1 - p) / (1 + rise)
        return index

    def _for_each_row(self, ages: ArrayLike) -> Floats:
        each = np.asarray(ages, np.float64)
        return each if each.shape == self.kind.shape else np.full(len(self), each)

    def _by_kind(self) -> Iterator[tuple[Ints | slice, Curves]]:
        for kind in (MEMORYLESS, WEIBULL, TABLE):
            matches = self.kind == kind
            count = np.count_nonzero(matches)
            if count == len(self):
                yield slice(None), self._curves(kind, slice(None))
                return
            if count:
                rows = np.flatnonzero(matches)
                yield rows, self._curves(kind, rows)

    def _curves(self, kind: int, rows: Ints | slice) -> Curves:
        if kind == MEMORYLESS:
            return Memoryless(self.rate[rows])
        if kind == WEIBULL:
            return Weibull(self.rate[rows], self.shape[rows])
        return self.bank.curves(self.table[rows])
