"""Finds who cannot wait without some `max_interval` being missed. Times here are slot numbers."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.bands import Band, FirstById, by_band
from nextprobe.scheduling.lookahead import Candidates, Lookahead, split_budget, steps_within
from nextprobe.scheduling.outlook import OpenSlots, Outlook, span_for

NO_DEADLINE = 2**60

# The calendar is read anew at every multiple of this many slots.
_OUTLOOK_LIFE = 1024
_NO_ROWS = np.empty(0, np.int64)


def required_budget(interval: Ints, open_slots: OpenSlots, slot: int) -> int | None:
    """A budget that meets these intervals from `slot` on. None if a blackout outlasts one.

    It is the least such budget for one interval, and has a margin for several.
    """
    if len(interval) == 0:
        return 0
    outlook = Outlook(open_slots, slot, span_for(int(interval.max())))
    bands = [interval[which] for _, which in by_band(interval)]
    fewest_open = np.array([outlook.fewest_open(int(band.min())) for band in bands])
    if not fewest_open.all():
        return None
    # Bands that share slots get their turns up to one probe early.
    probes = np.array([len(band) + (len(bands) > 1) for band in bands])
    return max(math.ceil((probes / fewest_open).sum() - 1e-9), 1)


class DeadlineBook:
    """One pool's deadlines. No answer depends on the order in which they were entered."""

    def __init__(self, rows: Ints, due: Ints, interval: Ints) -> None:
        self._bands: defaultdict[int, Band] = defaultdict(Band)
        self._outlook: tuple[object, Outlook] | None = None
        self.replace(rows, np.full(len(rows), NO_DEADLINE), interval, due, interval)

    def replace(
        self, rows: Ints, old_due: Ints, old_interval: Ints, new_due: Ints, new_interval: Ints
    ) -> None:
        """Follow a change of these rows. `NO_DEADLINE` stands for one that is not in the book."""
        was_in, is_in = old_due != NO_DEADLINE, new_due != NO_DEADLINE
        if not (was_in.any() or is_in.any()):
            return
        regrouped = (was_in != is_in) | (old_interval != new_interval)
        changed = regrouped | (old_due != new_due)
        for band, at in self._bands_of(old_interval, was_in & changed):
            band.unbook(rows[at], old_due[at])
        for band, at in self._bands_of(old_interval, was_in & regrouped):
            band.leave(rows[at], old_interval[at])
        for band, at in self._bands_of(new_interval, is_in & regrouped):
            band.join(rows[at], new_interval[at])
        for band, at in self._bands_of(new_interval, is_in & changed):
            band.book(new_due[at])
        for name in [name for name, band in self._bands.items() if len(band.rows) == 0]:
            del self._bands[name]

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
        first_by_id: FirstById,
    ) -> Ints:
        """The first `limit` of those that cannot wait for a later slot, earliest due first.

        This slot can still take `capacity_now` probes, and each later one `budget`. `due` and
        `interval` cover all rows. One that is not `available` counts as probed in this slot: it
        is leased, or nothing can be done for it.
        """
        if not self._bands:
            return _NO_ROWS
        bands = [self._bands[name] for name in sorted(self._bands, reverse=True)]
        distance, last_distance = steps_within(bands[0].longest)
        ahead = self._look_ahead(bands, slot, distance, budget, open_slots)
        last_slot = slot + last_distance
        due_by = np.array([band.dues.count_up_to(last_slot) for band in bands], np.float64)

        pressed, fronts = ahead.pressed_bands(due_by), []
        for number in pressed:
            front, passed = bands[number].front(capacity_now, slot, due, available, first_by_id)
            fronts.append(front)
            if len(passed):
                due_by[number] -= due[passed].searchsorted(last_slot, "right")
                due_by[number] += np.sort(interval[passed]).searchsorted(last_distance, "right")
        sizes = [len(front) for front in fronts]
        if not any(sizes):
            return _NO_ROWS

        rows = np.concatenate(fronts)
        places = np.concatenate([np.arange(1, size + 1) for size in sizes])
        candidates = Candidates(pressed.repeat(sizes), places, due[rows] - slot, interval[rows])
        rows = rows[ahead.choose(due_by, candidates, capacity_now)]
        return rows[np.argsort(due[rows], kind="stable")[:limit]]

    def _bands_of(self, interval: Ints, which: Mask) -> list[tuple[Band, Ints]]:
        at = np.flatnonzero(which)
        if len(at) == 0:
            return []
        return [(self._bands[name], at[ours]) for name, ours in by_band(interval[at])]

    def _look_ahead(
        self, bands: list[Band], slot: int, distance: Ints, budget: int, open_slots: OpenSlots
    ) -> Lookahead:
        terms = open_slots, slot - slot % _OUTLOOK_LIFE, span_for(bands[0].longest)
        if self._outlook is None or self._outlook[0] != terms:
            self._outlook = terms, Outlook(*terms)
        outlook = self._outlook[1]
        sizes = np.array([len(band.rows) for band in bands])
        shortest = np.array([band.shortest for band in bands])
        usual: Floats = sizes / np.maximum(shortest * outlook.open_share, 1)
        worst = sizes / np.maximum([outlook.fewest_open(band.shortest) for band in bands], 1)
        load, pace = split_budget(budget, usual, worst)
        return Lookahead(distance, outlook.open_after(slot, distance), budget, shortest, load, pace)
