"""The relaxed problem, in which only the average effort a slot is limited.

Its optimum is a threshold on the index, and its cost is a lower bound for every real policy.

A component whose check takes an effort of 4 acts like 4 components, each with a quarter of its
cost, that are probed together. So "probes" here are units of effort.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.model.profiles import Profiles
from nextprobe.model.subsidy import NEVER, PRECISION, Components, Measure, lowest_subsidy
from nextprobe.model.ties import TIE_TOLERANCE, Window, tie_probability

__all__ = ["SAMPLE_SIZE", "TIE_TOLERANCE", "Relaxation", "Solution"]

Item = TypeVar("Item")

SAMPLE_SIZE = 20_000
_CHUNK = 16_384  # keeps temporaries small, and lets other threads run between NumPy calls


@dataclass(frozen=True)
class Solution:
    lower_bound: float  # cost a slot
    subsidy: float  # the threshold, and what raising the budget by one would save
    tie_probability: float  # of a probe, in each slot in which an index equals the subsidy
    abandoned: Mask  # can become abnormal, but not worth a probe at this budget
    # Mean abnormal slots for each attack that is found, the slot of the probe included.
    detection_slots: float | None


class Relaxation:
    def __init__(
        self,
        profiles: Profiles,
        costs: Floats,
        efforts: Floats | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        """`pause` is called between short stretches of work, to let other threads run."""
        self._pause = pause
        efforts = np.broadcast_to(1.0, len(costs)) if efforts is None else efforts
        costs = np.asarray(costs, np.float64) / efforts
        ceilings = [
            costs[rows] * profiles.take(rows).index(NEVER)
            for rows in self._paced(_slices(len(costs)))
        ]
        self._all = Components(profiles, costs, efforts, np.concatenate(ceilings), efforts)
        self._merged = _merge_identical(self._all, self._paced(_slices(len(costs))))
        self._chunks = _in_chunks(self._merged)

    def solve(self, budget: float) -> Solution:
        return self._solve(self._chunks, budget, self._guess(_saved_probes, -budget))

    def curve(self, budgets: Iterable[float]) -> list[Solution]:
        """Solutions at many budgets. Above `SAMPLE_SIZE` components they come from a sample."""
        return [self._solve(self._sample, budget) for budget in budgets]

    def smallest_budget(self, target_cost: float) -> int | None:
        """The fewest probes a slot whose lower bound meets the target. None if no budget does."""
        target = target_cost * (1 + TIE_TOLERANCE)
        if target >= self._unprobed_cost():
            return 0
        guess = self._guess(Components.cost, target)
        subsidy, ages = lowest_subsidy(self._chunks, Components.cost, target, guess, self._pause)
        cost, probes = _cost_and_probes(self._paced(zip(self._chunks, ages, strict=True)))
        if subsidy > 0:
            probes += (cost - target) / subsidy  # Here the bound is a straight line in the budget.
        elif cost > target:
            return None
        return max(math.ceil(probes * (1 - PRECISION)), 1)

    def round_robin_cost(self, budget: float) -> float:
        if budget <= 0:
            return self._unprobed_cost()
        cycles = self._round_robin(budget)
        return sum(float(np.sum(chunk.costs * abnormal)) for chunk, abnormal, _ in cycles)

    def round_robin_detection_slots(self, budget: float) -> float | None:
        if budget <= 0:
            return None
        return _mean_detection(
            (chunk, (abnormal, found)) for chunk, abnormal, found in self._round_robin(budget)
        )

    def _round_robin(self, budget: float) -> Iterator[tuple[Components, Floats, Floats]]:
        """For each component: the share of slots that it is abnormal, and findings a slot."""
        period = min(max(float(self._all.efforts.sum()) / budget, 1.0), NEVER)
        for chunk in self._paced(self._chunks):
            p = _between_slots(chunk.profiles.probability, period)
            # After a finding, repair takes a slot, so the next probe comes at a lower age.
            found = p / (1 + p - _between_slots(chunk.profiles.probability, period - 1))
            abnormal = _between_slots(chunk.profiles.total, period) - found * p
            yield chunk, chunk.weights * abnormal / period, chunk.weights * found / period

    def _solve(self, chunks: list[Components], budget: float, guess: float = 0.0) -> Solution:
        at_risk = self._at_risk
        if budget <= 0:
            highest = float(self._all.ceilings.max(initial=0.0))
            return Solution(self._unprobed_cost(), highest, 0.0, at_risk.copy(), None)
        subsidy, ages = lowest_subsidy(chunks, _saved_probes, -budget, guess, self._pause)
        windows = [
            Window.around(c, a, subsidy) for c, a in self._paced(zip(chunks, ages, strict=True))
        ]
        chance = tie_probability(windows, budget) if subsidy > 0 else 0.0
        reach = subsidy * (1 - TIE_TOLERANCE if chance > 0 else 1 + TIE_TOLERANCE)
        cost, probes = _cost_and_probes(self._paced(zip(chunks, ages, strict=True)))
        return Solution(
            lower_bound=cost + subsidy * (probes - budget),
            subsidy=subsidy,
            tie_probability=chance,
            abandoned=at_risk & (self._all.ceilings < reach),
            detection_slots=_mean_detection(
                (chunk, window.outcomes(chunk, chance))
                for chunk, window in self._paced(zip(chunks, windows, strict=True))
            ),
        )

    def _paced(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            self._pause()
            yield item

    @cached_property
    def _at_risk(self) -> Mask:
        return np.concatenate([chunk.profiles.limit > 0 for chunk in _in_chunks(self._all)])

    def _unprobed_cost(self) -> float:
        return sum(float(np.sum(c.weights * c.costs * c.profiles.limit)) for c in self._chunks)

    def _guess(self, measure: Measure, goal: float) -> float:
        if self._sample is self._chunks:
            return 0.0
        return lowest_subsidy(self._sample, measure, goal, pause=self._pause)[0]

    @cached_property
    def _sample(self) -> list[Components]:
        """A systematic sample, half by cost and half uniform, stratified by cost and ceiling.

        Components that share those two respond to a subsidy almost alike.
        """
        merged, costs = self._merged, self._merged.costs
        if len(costs) <= SAMPLE_SIZE:
            return self._chunks
        order = np.lexsort((merged.ceilings, np.frexp(costs)[1].astype(np.int16)))
        importance = costs + (np.average(costs, weights=merged.weights) or 1.0)
        size = (merged.weights * importance)[order]
        spacing = size.sum() / SAMPLE_SIZE
        hits = np.searchsorted(size.cumsum(), (np.arange(SAMPLE_SIZE) + 0.5) * spacing)
        drawn, times = np.unique(hits, return_counts=True)
        rows = order[drawn]
        return _in_chunks(replace(merged.take(rows), weights=times * spacing / importance[rows]))


def _between_slots(by_age: Callable[[float], Floats], age: float) -> Floats:
    """A fractional interval is a mix of the two whole ones around it."""
    whole, part = divmod(age, 1)
    return (1 - part) * by_age(whole) + part * by_age(whole + 1)


def _saved_probes(components: Components, ages: Floats) -> Floats:
    return -components.probes(ages)


def _cost_and_probes(chunks: Iterable[tuple[Components, Floats]]) -> tuple[float, float]:
    """The totals a slot, where each chunk is probed at the ages that come with it."""
    cost, probes = np.sum([(c.cost(ages).sum(), c.probes(ages).sum()) for c, ages in chunks], 0)
    return float(cost), float(probes)


def _mean_detection(outcomes: Iterable[tuple[Components, tuple[Floats, Floats]]]) -> float | None:
    """Little's law: abnormal components at any time, over findings a slot.

    The outcomes are weighted by effort, and here each component has to count once.
    """
    totals = [[(each / chunk.efforts).sum() for each in pair] for chunk, pair in outcomes]
    abnormal, found = np.sum(totals, 0)
    return float(abnormal / found) if found > 0 else None


def _merge_identical(components: Components, chunks: Iterable[slice]) -> Components:
    """Identical components change age at the same subsidy, which is the search's slowest case."""
    rows, weights = [], []
    for chunk in chunks:
        distinct, weight = components.take(chunk).distinct()
        rows.append(distinct + chunk.start)
        weights.append(weight)
    if sum(map(len, rows)) == len(components):
        return components
    return replace(components.take(np.concatenate(rows)), weights=np.concatenate(weights))


def _slices(size: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, max(size, 1), _CHUNK)]


def _in_chunks(components: Components) -> list[Components]:
    return [components.take(rows) for rows in _slices(len(components))]
