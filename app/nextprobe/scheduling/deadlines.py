"""Finds who cannot wait without some `max_interval` being missed. Times here are slot numbers."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.bands import Band, BandName, FirstById, by_band
from nextprobe.scheduling.lookahead import Candidates, Lookahead, split_budget, steps_within
from nextprobe.scheduling.outlook import OpenSlots, Outlook, span_for

NO_DEADLINE = 2**60

# The calendar is read anew at every multiple of this many slots.
_OUTLOOK_LIFE = 1024
_MIXING_MARGIN = 1.125  # a heuristic, checked by simulation in the tests
_NO_ROWS = np.empty(0, np.int64)


class Entries(NamedTuple):
    """Each row's deadline. A `due` of `NO_DEADLINE` means that it has none."""

    due: Ints  # the last slot in time
    interval: Ints
    effort: Floats


def charges(effort: Floats, budget: int) -> Floats:
    """What a check is expected to take from a later slot, with the room that it may leave unused.

    A budget of 10 holds two checks of effort 4, so each is charged 5. Checks of unequal effort can
    waste more: after 6, 6 and 5, a budget of 20 has 3 left that none of them fits. So a mix of
    efforts is charged a margin.
    """
    fitting = np.floor(budget / effort + 1e-9)
    charged = budget / np.maximum(fitting, 1)
    if effort.min() < effort.max():
        charged = np.minimum(charged * _MIXING_MARGIN, budget)
    return np.maximum(charged, effort)


def required_budget(interval: Ints, effort: Floats, open_slots: OpenSlots, slot: int) -> int | None:
    """A budget that meets these intervals from `slot` on. None if a blackout outlasts one.

    It is the least such budget for one interval and one effort, and has a margin for several.
    """
    if len(interval) == 0:
        return 0
    outlook = Outlook(open_slots, slot, span_for(int(interval.max())))
    bands = [which for _, which in by_band(interval, effort)]
    fewest_open = np.array([outlook.fewest_open(int(interval[band].min())) for band in bands])
    if not fewest_open.all():
        return None
    # Where bands share slots, each may have to start one check early, so each counts one more.
    pace = np.array([band.sum() + (len(bands) > 1) for band in bands]) / fewest_open
    heaviest = np.array([effort[band].max() for band in bands])
    least = math.ceil(max(pace @ heaviest, heaviest.max()) - 1e-9)
    budgets = range(least, 3 * least + 1)  # A charge is less than three times the effort.
    enough = bisect_left(budgets, True, key=lambda b: pace @ charges(heaviest, b) <= b + 1e-9)
    return budgets[enough]


class DeadlineBook:
    """One pool's deadlines. No answer depends on the order in which they were entered."""

    def __init__(self, rows: Ints, entries: Entries, capacity: int) -> None:
        """A check that is heavier than `capacity` can never go, so no room is kept for it."""
        self._bands: defaultdict[BandName, Band] = defaultdict(Band)
        self._outlook: tuple[object, Outlook] | None = None
        self._capacity = capacity
        self.replace(rows, entries._replace(due=np.full(len(rows), NO_DEADLINE)), entries)

    def replace(self, rows: Ints, old: Entries, new: Entries) -> None:
        """Follow a change of these rows."""
        was_in, is_in = ((e.due != NO_DEADLINE) & (e.effort <= self._capacity) for e in (old, new))
        if not (was_in.any() or is_in.any()):
            return
        regrouped = (was_in != is_in) | (old.interval != new.interval) | (old.effort != new.effort)
        changed = regrouped | (old.due != new.due)
        for band, at in self._bands_of(old, was_in & changed):
            band.unbook(rows[at], old.due[at])
        for band, at in self._bands_of(old, was_in & regrouped):
            band.leave(rows[at], old.interval[at], old.effort[at])
        for band, at in self._bands_of(new, is_in & regrouped):
            band.join(rows[at], new.interval[at], new.effort[at])
        for band, at in self._bands_of(new, is_in & changed):
            band.book(new.due[at])
        for name in [name for name, band in self._bands.items() if len(band.rows) == 0]:
            del self._bands[name]

    @property
    def longest(self) -> int:
        """The longest interval, or 0 if the book is empty."""
        return max((band.longest for band in self._bands.values()), default=0)

    def outlook(self, open_slots: OpenSlots, slot: int, longest: int) -> Outlook:
        """The open slots ahead. It reads nothing of the fleet, so it needs no lock."""
        terms = open_slots, slot - slot % _OUTLOOK_LIFE, span_for(longest)
        kept = self._outlook
        if kept is None or kept[0] != terms:
            kept = self._outlook = terms, Outlook(*terms)
        return kept[1]

    def must_go(
        self,
        *,
        slot: int,
        room: float,
        budget: int,
        open_slots: OpenSlots,
        entries: Entries,
        available: Callable[[Ints], Mask],
        first_by_id: FirstById,
    ) -> Ints:
        """The rows that cannot wait for a later slot, earliest due first.

        This slot has `room` for more effort, and each later one has `budget`. `entries` covers
        the whole fleet. A row that is not `available` counts as probed in this slot: it is leased,
        or nothing can be done for it.
        """
        if not self._bands:
            return _NO_ROWS
        bands = [self._bands[name] for name in sorted(self._bands, reverse=True)]
        due, interval, effort = entries
        distance, last_distance = steps_within(self.longest)
        ahead = self._look_ahead(bands, slot, distance, budget, open_slots)
        last_slot = slot + last_distance
        due_by = np.array([band.dues.count_up_to(last_slot) for band in bands], np.float64)

        pressed, fronts = ahead.pressed_bands(due_by), []
        for number in pressed:
            fitting = math.floor(room / bands[number].efforts.values[0])
            front, passed = bands[number].front(max(fitting, 1), slot, due, available, first_by_id)
            fronts.append(front)
            if len(passed):
                due_by[number] -= due[passed].searchsorted(last_slot, "right")
                due_by[number] += np.sort(interval[passed]).searchsorted(last_distance, "right")
        sizes = [len(front) for front in fronts]
        if not any(sizes):
            return _NO_ROWS

        rows = np.concatenate(fronts)
        places = np.concatenate([np.arange(1, size + 1) for size in sizes])
        candidates = Candidates(
            pressed.repeat(sizes), places, due[rows] - slot, interval[rows], effort[rows]
        )
        rows = rows[ahead.choose(due_by, candidates, room)]
        return rows[np.argsort(due[rows], kind="stable")]

    def _bands_of(self, entries: Entries, which: Mask) -> list[tuple[Band, Ints]]:
        at = np.flatnonzero(which)
        if len(at) == 0:
            return []
        bands = by_band(entries.interval[at], entries.effort[at])
        return [(self._bands[name], at[ours]) for name, ours in bands]

    def _look_ahead(
        self, bands: list[Band], slot: int, distance: Ints, budget: int, open_slots: OpenSlots
    ) -> Lookahead:
        outlook = self.outlook(open_slots, slot, self.longest)
        sizes = np.array([len(band.rows) for band in bands])
        shortest = np.array([band.shortest for band in bands])
        usual: Floats = sizes / np.maximum(shortest * outlook.open_share, 1)
        worst = sizes / np.maximum([outlook.fewest_open(band.shortest) for band in bands], 1)
        charge = charges(np.array([band.efforts.values[-1] for band in bands]), budget)
        load, pace = split_budget(budget, usual * charge, worst * charge)
        opened = outlook.open_after(slot, distance)
        return Lookahead(distance, opened, budget, shortest, charge, load / charge, pace / charge)
