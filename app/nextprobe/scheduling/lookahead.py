"""Counts the probes that deadlines will need against those that the slots ahead can give.

Meeting mixed intervals on a tight budget is pinwheel scheduling, for which no quick exact method
is known. Two counts stand in for one:

- The plain count takes each component's next deadline. What it cannot put off has to go.
- The paced count also takes the deadlines after that. It gives each band a part of the budget and
  spreads the band's probes to that pace, so that bands do not come round in clashing bursts.

With one interval both are the same, and exact.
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
    """The first and last distance of each step. Its deadlines all count as due at its first."""
    count = _DISTANCES.searchsorted(horizon)
    return _DISTANCES[:count], _DISTANCES[1 : count + 1] - 1


def split_budget(budget: int, usual: Floats, worst: Floats) -> tuple[Floats, Floats]:
    """Each band's load and pace, in probes an open slot, from its usual and worst-case load."""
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

    needed: Floats  # next deadlines only, with one row for each band
    short: Ints  # probes that later slots cannot give


class Candidates(NamedTuple):
    """The fronts of the bands, one after the other."""

    band: Ints
    place: Ints  # in the band, from 1
    due_in: Ints
    interval: Ints


@dataclass(frozen=True)
class Lookahead:
    distance: Ints  # of each step
    opened: Floats  # open slots up to each step, the present one not counted
    budget: int
    shortest: Ints  # these three have one entry for each band
    load: Floats
    pace: Floats

    def pressed_bands(self, due_by: Floats) -> Ints:
        """The bands that have a part in some shortfall. Usually there is none."""
        paced = self._paced(due_by)  # never below the plain count
        tight = np.flatnonzero(paced.short > 0)
        return np.flatnonzero(paced.needed[:, tight[-1:]] >= 1)

    def choose(self, due_by: Floats, candidates: Candidates, room: int) -> list[int]:
        """Up to `room` candidates that make up the shortfalls, the nearest shortfall first."""
        band, place = candidates.band, candidates.place
        plain, paced = Count(due_by, self._beyond_budget(due_by)), self._paced(due_by)
        can_wait = (place - paced.needed[band, 0]) / self.pace[band]
        lasts_until = self.distance.searchsorted(candidates.interval)
        # The overdue; then those behind their band's pace; then those whose probe lasts longest.
        order = np.lexsort(
            (can_wait, -lasts_until, np.minimum(can_wait, 0), np.minimum(candidates.due_in, 1))
        )
        chosen: list[int] = []
        for needed, short in (plain, paced):
            by_band = [needed[each].searchsorted(place[band == each]) for each in np.unique(band)]
            _cover(short, np.concatenate(by_band)[order], lasts_until[order], chosen, room)
        return sorted(order[chosen].tolist())

    def _paced(self, due_by: Floats) -> Count:
        at_pace, at_load = np.outer(self.pace, self.opened), np.outer(self.load, self.opened)
        backlog = np.maximum.accumulate((due_by - at_pace)[:, ::-1], axis=1)[:, ::-1]
        needed = backlog + at_pace + _ROUNDING
        whole = np.floor(needed)
        # After one interval a band comes round again, no burstier than it is now.
        burst = (whole - at_load).max(axis=1, keepdims=True, initial=0)
        recurring = self.distance >= self.shortest[:, None]
        return Count(needed, self._beyond_budget(np.where(recurring, at_load + burst, whole)))

    def _beyond_budget(self, demand: Floats) -> Ints:
        short: Floats = np.ceil(demand.sum(axis=0) - self.budget * self.opened - _ROUNDING)
        return short.astype(np.int64)


def _cover(short: Ints, needed_at: Ints, lasts_until: Ints, chosen: list[int], room: int) -> None:
    """Add to `chosen` until no step is short, always the first candidate that helps.

    A probe now relieves the steps from `needed_at` until its component is due again.
    """
    free = np.ones(len(needed_at), bool)
    free[chosen] = False
    latest_first = np.argsort(-needed_at)
    waiting = latest_first[free[latest_first]].tolist()
    starts, ends = needed_at.tolist(), lasts_until.tolist()
    relief = sorted(ends[each] for each in chosen)
    helpful: list[int] = []
    steps = np.flatnonzero(short > 0)
    for step, missing in zip(steps.tolist(), short[steps].tolist(), strict=True):
        if len(chosen) == room or not (helpful or waiting):
            return
        while waiting and starts[waiting[-1]] <= step:
            heapq.heappush(helpful, waiting.pop())
        while relief and relief[0] <= step:
            heapq.heappop(relief)
        while helpful and len(relief) < missing and len(chosen) < room:
            each = heapq.heappop(helpful)
            if ends[each] > step:
                chosen.append(each)
                heapq.heappush(relief, ends[each])
