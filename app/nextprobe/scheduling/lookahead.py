"""Finds the checks that have to start now, because the slots ahead cannot hold them all.

For each distance ahead, it adds up the checks that are due by then, and takes away what the slots
until then can give. What remains is a shortfall, which this slot has to make up. With a budget of
10, and 35 components of effort 1 that are all due in slot 20:

    now   later slots until 20   they can give   shortfall, so go now
    16    4                      40              0
    17    3                      30              5
    18    2                      20              10, of the 30 that are left

That is the plain count. It is exact where all components have one interval and one effort. With
several, it overlooks that a component comes round again. Add 8 components that are due in every
second slot: it sees only their next deadline, though they will take 4 of every slot, and starts
the 35 too late. So a second, paced count gives each band (see `bands`) a part of the budget in
proportion to its load, and starts the band early enough to get through at that pace.

Meeting mixed intervals on a tight budget is pinwheel scheduling, for which no quick exact method
is known. The paced count is a heuristic, checked by simulation in the tests.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Floats, Ints

_ROUNDING = 1e-6
# Distances ahead: every slot at first, then steps of 0.4%, up to beyond the longest interval.
_DISTANCES = np.append(np.arange(1024), 1024 * (1 + 1 / 256) ** np.arange(7200)).astype(np.int64)


def steps_within(horizon: int) -> tuple[Ints, Ints]:
    """Cut the slots ahead into steps, and give each one's first and last distance from now.

    Far steps span many slots. To be safe, a deadline counts as due at the start of its step.
    """
    count = _DISTANCES.searchsorted(horizon)
    return _DISTANCES[:count], _DISTANCES[1 : count + 1] - 1


def split_budget(budget: int, usual: Floats, worst: Floats) -> tuple[Floats, Floats]:
    """Each band's load (what it will take) and pace (what it may take), in effort an open slot.

    `usual` is its load on average, and `worst` its load in the stretch with the most blackout.
    """
    extra = np.maximum(worst - usual, 0)
    affordable = np.clip((budget - usual.sum()) / max(extra.sum(), _ROUNDING), 0, 1)
    load = usual + affordable * extra
    total = load.sum()
    if 2 * total <= budget:
        # Clashes are easily absorbed, so every band may count on all that the others leave.
        return load, load + (budget - total)
    pace = load * (budget / total)
    return np.minimum(load, pace), pace


class Count(NamedTuple):
    """Running totals over the steps ahead."""

    needed: Floats  # for each band and step: the checks that have to be done by then
    short: Floats  # for each step: the effort that later slots cannot give


class Candidates(NamedTuple):
    """The rows that are due first in each band, one band after the other."""

    band: Ints
    place: Ints  # in the band, from 1
    due_in: Ints
    interval: Ints
    effort: Floats


@dataclass(frozen=True)
class Lookahead:
    distance: Ints  # of each step
    opened: Floats  # open slots up to each step, the present one not counted
    budget: int
    # One entry for each band:
    shortest: Ints  # interval
    charge: Floats  # what one check takes from a later slot
    load: Floats  # in checks an open slot, like the pace
    pace: Floats

    def pressed_bands(self, due_by: Floats) -> Ints:
        """The bands that have a part in some shortfall. Usually there is none.

        `due_by` holds, for each band and step, the number of components that are due by then.
        """
        paced = self._paced(due_by)  # never below the plain count
        tight = np.flatnonzero(paced.short > 0)
        return np.flatnonzero(paced.needed[:, tight[-1:]] >= 1)

    def choose(self, due_by: Floats, candidates: Candidates, room: float) -> list[int]:
        """Candidates that fit in `room` and make up the shortfalls, the nearest one first."""
        band, place = candidates.band, candidates.place
        plain, paced = Count(due_by, self._beyond_budget(due_by)), self._paced(due_by)
        can_wait = (place - paced.needed[band, 0]) / self.pace[band]
        lasts_until = self.distance.searchsorted(candidates.interval)
        # The overdue; then those behind their band's pace; then those with the longest interval.
        order = np.lexsort(
            (can_wait, -lasts_until, np.minimum(can_wait, 0), np.minimum(candidates.due_in, 1))
        )
        chosen: list[int] = []
        for needed, short in (plain, paced):
            by_band = [needed[each].searchsorted(place[band == each]) for each in np.unique(band)]
            columns = np.concatenate(by_band), lasts_until, self.charge[band], candidates.effort
            helps = list(map(_Help, *(column[order].tolist() for column in columns)))
            _cover(short, helps, chosen, room)
        return sorted(order[chosen].tolist())

    def _paced(self, due_by: Floats) -> Count:
        """Spread each band's checks at its pace, so a later crowd needs some of them sooner.

        With 35 due in 10 slots and a pace of 2, it needs 15 now, 17 in the next slot, and so on.
        """
        at_pace, at_load = np.outer(self.pace, self.opened), np.outer(self.load, self.opened)
        backlog = np.maximum.accumulate((due_by - at_pace)[:, ::-1], axis=1)[:, ::-1]
        needed = backlog + at_pace + _ROUNDING
        whole = np.floor(needed)
        # Beyond one interval a band is due again: at its load, plus the largest crowd it has now.
        burst = (whole - at_load).max(axis=1, keepdims=True, initial=0)
        recurring = self.distance >= self.shortest[:, None]
        return Count(needed, self._beyond_budget(np.where(recurring, at_load + burst, whole)))

    def _beyond_budget(self, checks: Floats) -> Floats:
        return self.charge @ checks - self.budget * self.opened - _ROUNDING


class _Help(NamedTuple):
    """What checking one candidate now does for the steps ahead."""

    start: int  # the first step that it relieves
    end: int  # the step at which its component is due again
    relief: float
    effort: float


def _cover(short: Floats, helps: list[_Help], chosen: list[int], room: float) -> None:
    """Add positions in `helps` to `chosen` until no step is short, always the first that helps."""
    room -= sum(helps[each].effort for each in chosen)
    lightest = min(each.effort for each in helps)
    waiting = sorted(set(range(len(helps))) - set(chosen), key=lambda each: -helps[each].start)
    running = sorted((helps[each].end, helps[each].relief) for each in chosen)
    relief = sum(amount for _, amount in running)
    helpful: list[int] = []
    steps = np.flatnonzero(short > 0)
    for step, missing in zip(steps.tolist(), short[steps].tolist(), strict=True):
        if room < lightest or not (helpful or waiting):
            return
        while waiting and helps[waiting[-1]].start <= step:
            heapq.heappush(helpful, waiting.pop())
        while running and running[0][0] <= step:
            relief -= heapq.heappop(running)[1]
        while helpful and relief < missing and room >= lightest:
            each = helps[position := heapq.heappop(helpful)]
            if each.end > step and each.effort <= room:
                chosen.append(position)
                heapq.heappush(running, (each.end, each.relief))
                relief, room = relief + each.relief, room - each.effort
