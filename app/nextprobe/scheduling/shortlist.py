"""Finds the exact top of a large pool without scoring all of it.

Between reports a score only rises, so a score at some later slot is a ceiling until then. The
shortlist holds the components with the highest ceilings. If the k-th best of them beats the
highest ceiling left outside, nothing outside can belong to the top k. Otherwise the list is built
again with a nearer horizon, and in the end the whole pool is scored.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from nextprobe.model.arrays import Ints, Mask, Objects
from nextprobe.scheduling.ranking import Place, Scored

SMALLEST_SIZE = 2048
LONGEST_HORIZON = 64
# Rounding can make a score dip by a few units in the last place as its age grows.
_ROUNDING_MARGIN = 1 + 1e-9


class Order(Protocol):
    """A ranking in which no component's score or tie-break falls as time passes."""

    ids: Objects
    is_constant: bool

    def members(self) -> Ints: ...

    def score(self, rows: Ints, slot: int) -> Scored:
        """Score those of `rows` that could go at some time up to the end of `slot`."""


class Shortlist:
    def __init__(self) -> None:
        self._rows: Ints | None = None
        self._size = 0
        self._last_slot = 0
        self._best_outside: Place | None = None  # a bound; None when nothing is outside
        self._touched: list[Ints] = []
        self._touched_count = 0
        self._horizon = LONGEST_HORIZON

    def touch(self, rows: Ints) -> None:
        """These components changed, so their ceilings are no longer known."""
        if self._rows is not None:
            self._touched.append(rows)
            self._touched_count += len(rows)
            if self._touched_count > 16 * self._size:
                self._forget()

    def top(
        self,
        order: Order,
        slot: int,
        count: int,
        may_go: Callable[[Scored], Mask],
        floor: float = -np.inf,
    ) -> Ints:
        """The best `count` that `may_go` accepts. It accepts no score below `floor`."""

        def best_of(rows: Ints) -> Scored:
            scored = order.score(rows, slot)
            return scored.where(may_go(scored)).best(count, order.ids)

        size = max(SMALLEST_SIZE, count * (2 if order.is_constant else LONGEST_HORIZON))
        if len(order.members()) <= 2 * size:
            return best_of(order.members()).rows

        self._absorb_touched(order)
        if self._rows is not None and (slot <= self._last_slot or order.is_constant):
            best = best_of(self._rows)
            if self._is_exact(best, order, slot, count, floor):
                return best.rows
        else:
            self._horizon = min(2 * self._horizon + 1, LONGEST_HORIZON)

        while True:
            best = best_of(self._rebuild(order, slot + self._horizon, size))
            if self._is_exact(best, order, slot, count, floor):
                return best.rows
            if self._horizon == 0:
                return best_of(order.members()).rows
            self._horizon //= 8

    def _is_exact(self, best: Scored, order: Order, slot: int, count: int, floor: float) -> bool:
        outside = self._best_outside
        if outside is None or outside.score * _ROUNDING_MARGIN < floor:
            return True
        if len(best) < count:
            return False
        if slot == self._last_slot or order.is_constant:
            return not best.worst(order.ids).is_behind(outside)
        return bool(best.score[-1] > outside.score * _ROUNDING_MARGIN)

    def _rebuild(self, order: Order, last_slot: int, size: int) -> Ints:
        self._forget()
        ceilings = order.score(order.members(), last_slot)
        listed = ceilings.select(size, order.ids)
        self._best_outside = listed.worst(order.ids) if len(listed) < len(ceilings) else None
        self._rows, self._size, self._last_slot = np.sort(listed.rows), size, last_slot
        return self._rows

    def _absorb_touched(self, order: Order) -> None:
        if self._rows is None or not self._touched:
            return
        touched = np.unique(np.concatenate(self._touched))
        self._touched, self._touched_count = [], 0
        ceilings = order.score(touched, self._last_slot)
        if self._best_outside is not None:
            ceilings = ceilings.where(ceilings.score >= self._best_outside.score)
        untouched = self._rows[~np.isin(self._rows, touched, kind="sort")]
        self._rows = np.concatenate([untouched, ceilings.rows])
        if len(self._rows) > 4 * self._size:
            self._forget()

    def _forget(self) -> None:
        self._rows, self._touched, self._touched_count = None, [], 0
