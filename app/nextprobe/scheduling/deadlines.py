"""Decides who has to go now for every `max_interval` to be met."""

from collections.abc import Callable

import numpy as np

from nextprobe.model.arrays import Ints, Mask

NO_DEADLINE = 2**60
HORIZON = 32_768

OpenSlots = Callable[[int, int], Mask]


class DeadlineBook:
    def __init__(self, rows: Ints, due: Ints, interval: Ints) -> None:
        self._rows = rows

    def replace(
        self, rows: Ints, old_due: Ints, old_interval: Ints, new_due: Ints, new_interval: Ints
    ) -> None:
        if len(self._rows) or (new_due != NO_DEADLINE).any():
            kept = self._rows[~np.isin(self._rows, rows)]
            self._rows = np.concatenate([kept, rows[new_due != NO_DEADLINE]])

    def must_go(
        self,
        *,
        slot: int,
        limit: int,
        capacity_now: int,
        budget: int,
        open_slots: OpenSlots,
        due: Ints,
        interval: Ints,
        available: Callable[[Ints], Mask],
        first_by_id: Callable[[Ints, int], Ints],
    ) -> Ints:
        rows = self._rows[due[self._rows] < slot + HORIZON]
        if len(rows) == 0:
            return rows
        rows = rows[available(rows)]
        demand = np.bincount(np.maximum(due[rows] - slot, 0), minlength=1).cumsum()
        supply = np.append(0, open_slots(slot + 1, len(demand) - 1).cumsum() * budget)
        rows = first_by_id(rows, len(rows))
        return rows[np.argsort(due[rows], kind="stable")][: min(limit, (demand - supply).max())]


def required_budget(interval: Ints, open_slots: OpenSlots, slot: int) -> int | None:
    share = open_slots(slot, HORIZON).mean()
    return int(np.ceil((1 / interval).sum() / share)) if share else None
