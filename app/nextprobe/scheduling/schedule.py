"""Chooses one slot's probes: deadlines first, then flags and the policy within their shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from nextprobe.model.arrays import Ints, Mask
from nextprobe.scheduling.orders import FLAG_NAMES, FlagOrder, PolicyOrder, flag_reasons
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.ranking import Scored, first_by_id
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.scheduling.threshold import threshold_of
from nextprobe.vocabulary import Reason

_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True)
class Schedule:
    """Rows of the fleet, best first. It holds for times in its slot within `stable`."""

    rows: Ints = field(default_factory=_NO_ROWS.copy)
    reasons: list[Reason] = field(default_factory=list)
    stable: tuple[float, float] = (-math.inf, math.inf)

    @property
    def flagged(self) -> int:
        return sum(reason in FLAG_NAMES for reason in self.reasons)


class Availability:
    """Tests who may go at one time, and notes for how long its answers hold."""

    def __init__(self, fleet: Fleet, pool: Pool, at: float) -> None:
        self._fleet, self._pool, self._at = fleet, pool, at
        self.stable = (-math.inf, math.inf)

    def __call__(self, rows: Ints) -> Mask:
        times = self._fleet.derived.available_from[rows]
        free = times <= self._at
        self.stable = (
            float(times.max(where=free, initial=self.stable[0])),
            float(times.min(where=~free, initial=self.stable[1])),
        )
        observed_in = np.floor(self._fleet.arms.observed_at[rows] / self._pool.slot)
        available: Mask = free & ~(observed_in >= self._pool.slot_of(self._at))
        return available


def make_schedule(
    fleet: Fleet, pool: Pool, at: float, k: int, spent: tuple[int, int] = (0, 0)
) -> Schedule:
    """The next `k` probes. `spent` counts this slot's earlier ones: all, and the flagged."""
    if k <= 0 or pool.hold(at):
        return Schedule()
    slot, available = pool.slot_of(at), Availability(fleet, pool, at)
    urgent = fleet.deadline_book(pool).must_go(
        slot=slot,
        limit=k,
        capacity_now=max(pool.capacity - spent[0], k),
        budget=min(pool.budget, pool.capacity),
        open_slots=pool.open_slots,
        due=fleet.derived.due,
        interval=fleet.derived.interval,
        available=available,
        first_by_id=partial(first_by_id, fleet.arms.id),
    )
    flagged: list[int] = []
    indexed: list[int] = []
    if room := k - len(urgent):

        def may_go(scored: Scored) -> Mask:
            free = available(scored.rows)
            return free & ~np.isin(scored.rows, urgent) if len(urgent) else free

        indexed = _by_policy(fleet, pool, slot, room, may_go).tolist()
        by_flag = fleet.caches[pool.id].by_flag
        flagged = by_flag.top(FlagOrder(fleet, pool), slot, 2 * room, may_go).tolist()
        # Shares count from the start of the slot, so they also hold for leases taken one by one.
        # A peak is for index work only: flags share the budget.
        shared = min(spent[0] + k, pool.budget) if pool.policy == "relaxed" else spent[0] + k
        unused = shared - spent[0] - len(urgent) - len(indexed)
        cap = min(room, max(math.ceil(shared / 2) - spent[1], unused, 0))
        flagged, indexed = _share(flagged, indexed, room, cap)

    flags = flag_reasons(fleet, np.array(flagged, np.int64)).tolist()
    reasons = ["deadline"] * len(urgent) + [FLAG_NAMES[f] for f in flags] + ["index"] * len(indexed)
    rows = np.array([*urgent.tolist(), *flagged, *indexed], np.int64)
    return Schedule(rows, cast(list[Reason], reasons), available.stable)


def _by_policy(
    fleet: Fleet, pool: Pool, slot: int, count: int, may_go: Callable[[Scored], Mask]
) -> Ints:
    shortlist, order = fleet.caches[pool.id].by_policy, PolicyOrder(fleet, pool)
    if pool.policy != "relaxed":
        return shortlist.top(order, slot, count, may_go)
    threshold = threshold_of(fleet, pool)
    return shortlist.top(
        order, slot, count, lambda s: may_go(s) & threshold.passes(s, slot), threshold.floor
    )


def _share(
    flagged: list[int], indexed: list[int], room: int, cap: int
) -> tuple[list[int], list[int]]:
    """Give up to `cap` of `room` to flagged components that the index does not choose anyway."""
    kept = indexed[:room]
    chosen = set(kept)
    marked = set(flagged)
    waiting = len(marked - chosen)
    # Each flag that goes displaces the last of the index, which may itself be flagged.
    while kept and len(kept) + min(waiting, cap) > room:
        displaced = kept.pop()
        chosen.remove(displaced)
        waiting += displaced in marked
    return [row for row in flagged if row not in chosen][:cap], kept
