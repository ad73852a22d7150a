"""The relaxed problem, in which only the average number of probes a slot is limited.

Its optimum is a threshold on the index, and its cost is a lower bound for every real policy.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.model.profiles import Profiles
from nextprobe.model.subsidy import NEVER, PRECISION, Components, Measure, lowest_subsidy

# An index within this relative distance of the subsidy counts as equal to it.
TIE_TOLERANCE = 10 * PRECISION
SAMPLE_SIZE = 20_000
_CHUNK = 16_384  # keeps temporaries small, and lets other threads run between NumPy calls


@dataclass(frozen=True)
class Solution:
    lower_bound: float  # cost a slot
    subsidy: float  # the threshold, and the cost saved by one more probe a slot
    tie_probability: float  # of a probe, in each slot in which an index equals the subsidy
    abandoned: Mask  # can become abnormal, but not worth a probe at this budget
    # Mean abnormal slots for each attack that is found, the slot of the probe included.
    detection_slots: float | None


class Relaxation:
    def __init__(self, profiles: Profiles, costs: Floats) -> None:
        costs = np.asarray(costs, np.float64)
        ceilings = [costs[rows] * profiles.take(rows).index(NEVER) for rows in _slices(len(costs))]
        weights = np.broadcast_to(1.0, len(costs))
        self._all = Components(profiles, costs, weights, np.concatenate(ceilings))
        self._chunks = _in_chunks(self._all)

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
        subsidy, ages = lowest_subsidy(self._chunks, Components.cost, target, guess)
        cost, probes = _cost_and_probes(self._chunks, ages)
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
            (abnormal, found) for _, abnormal, found in self._round_robin(budget)
        )

    def _round_robin(self, budget: float) -> Iterator[tuple[Components, Floats, Floats]]:
        """For each component: the share of slots that it is abnormal, and findings a slot."""
        period = min(max(len(self._all) / budget, 1.0), NEVER)
        for chunk in self._chunks:
            p = _between_slots(chunk.profiles.probability, period)
            # After a finding, repair takes a slot, so the next probe comes at a lower age.
            found = p / (1 + p - _between_slots(chunk.profiles.probability, period - 1))
            abnormal = _between_slots(chunk.profiles.total, period) - found * p
            yield chunk, abnormal / period, found / period

    def _solve(self, chunks: list[Components], budget: float, guess: float = 0.0) -> Solution:
        at_risk = self._at_risk
        if budget <= 0:
            highest = float(self._all.ceilings.max(initial=0.0))
            return Solution(self._unprobed_cost(), highest, 0.0, at_risk.copy(), None)
        subsidy, ages = lowest_subsidy(chunks, _saved_probes, -budget, guess)
        windows = [_Window.around(c, a, subsidy) for c, a in zip(chunks, ages, strict=True)]
        chance = _tie_probability(windows, budget) if subsidy > 0 else 0.0
        reach = subsidy * (1 - TIE_TOLERANCE if chance > 0 else 1 + TIE_TOLERANCE)
        cost, probes = _cost_and_probes(chunks, ages)
        return Solution(
            lower_bound=cost + subsidy * (probes - budget),
            subsidy=subsidy,
            tie_probability=chance,
            abandoned=at_risk & (self._all.ceilings < reach),
            detection_slots=_mean_detection(
                window.outcomes(chunk, chance)
                for chunk, window in zip(chunks, windows, strict=True)
            ),
        )

    @cached_property
    def _at_risk(self) -> Mask:
        return np.concatenate([chunk.profiles.limit > 0 for chunk in self._chunks])

    def _unprobed_cost(self) -> float:
        return sum(float(np.sum(chunk.costs * chunk.profiles.limit)) for chunk in self._chunks)

    def _guess(self, measure: Measure, goal: float) -> float:
        if self._sample is self._chunks:
            return 0.0
        return lowest_subsidy(self._sample, measure, goal)[0]

    @cached_property
    def _sample(self) -> list[Components]:
        """A systematic sample, half by cost and half uniform, stratified by cost and ceiling.

        Components that share those two respond to a subsidy almost alike.
        """
        costs = self._all.costs
        if len(costs) <= SAMPLE_SIZE:
            return self._chunks
        order = np.lexsort((self._all.ceilings, np.frexp(costs)[1].astype(np.int16)))
        size = costs[order] + (costs.mean() or 1.0)
        spacing = size.sum() / SAMPLE_SIZE
        hits = np.searchsorted(size.cumsum(), (np.arange(SAMPLE_SIZE) + 0.5) * spacing)
        drawn, times = np.unique(hits, return_counts=True)
        sample = self._all.take(order[drawn])
        weights = times * spacing / size[drawn]
        return _in_chunks(Components(sample.profiles, sample.costs, weights, sample.ceilings))


@dataclass(frozen=True)
class _Window:
    """The ages at which indices tie with the subsidy: probes are random there, and sure after."""

    weights: Floats
    first: Floats
    length: Floats
    p_first: Floats
    p_after: Floats

    @staticmethod
    def around(components: Components, ages: Floats, subsidy: float) -> "_Window":
        youngest, never = np.ones_like(ages), np.full_like(ages, NEVER)
        first = components.best_ages(subsidy * (1 - TIE_TOLERANCE), youngest, ages, ages - 1)
        after = components.best_ages(subsidy * (1 + TIE_TOLERANCE), ages, never, ages)
        probability = components.profiles.probability
        return _Window(
            components.weights, first, after - first, probability(first), probability(after)
        )

    def where(self, rows: Mask) -> "_Window":
        return _Window(*(column[rows] for column in vars(self).values()))

    def probes(self, chance: float) -> float:
        wait, found = self._wait_and_finding(chance)
        return float(np.sum(self.weights / (self.first + wait + found)))

    def outcomes(self, components: Components, chance: float) -> tuple[Floats, Floats]:
        """The share of slots spent abnormal, and findings a slot, of those that are probed."""
        wait, found = self._wait_and_finding(chance)
        age = self.first + wait
        probes = np.where(age < NEVER, self.weights / (age + found), 0.0)
        abnormal = components.profiles.total(self.first) + wait * self.p_after
        return abnormal * probes, found * probes

    def _wait_and_finding(self, chance: float) -> tuple[Floats, Floats]:
        """The mean slots from the first age to the probe, and the probability of a finding."""
        if chance == 0:
            return self.length, self.p_after
        within = -np.expm1(self.length * math.log1p(-chance))
        # Where an index is level, so is the profile.
        return within * (1 / chance - 1), self.p_after - within * (self.p_after - self.p_first)


def _tie_probability(windows: list[_Window], budget: float) -> float:
    """The chance of a probe at a tie that spends exactly the budget."""
    spare = budget - sum(window.probes(0.0) for window in windows)
    if spare <= budget * PRECISION:
        return 0.0
    tied = [window.where(ties) for window in windows if (ties := window.length > 0).any()]
    goal = spare + sum(window.probes(0.0) for window in tied)
    low, high = 0.0, 1.0
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        if sum(window.probes(middle) for window in tied) < goal:
            low = middle
        else:
            high = middle
    return low


def _between_slots(by_age: Callable[[float], Floats], age: float) -> Floats:
    """A fractional interval is a mix of the two whole ones around it."""
    whole, part = divmod(age, 1)
    return (1 - part) * by_age(whole) + part * by_age(whole + 1)


def _saved_probes(components: Components, ages: Floats) -> Floats:
    return -components.probes(ages)


def _cost_and_probes(chunks: list[Components], ages: list[Floats]) -> tuple[float, float]:
    cost = sum(float(c.cost(a).sum()) for c, a in zip(chunks, ages, strict=True))
    probes = sum(float(c.probes(a).sum()) for c, a in zip(chunks, ages, strict=True))
    return cost, probes


def _mean_detection(outcomes: Iterable[tuple[Floats, Floats]]) -> float | None:
    """Little's law: abnormal components at any time, over findings a slot."""
    abnormal, found = np.sum([(abnormal.sum(), found.sum()) for abnormal, found in outcomes], 0)
    return float(abnormal / found) if found > 0 else None


def _slices(size: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, max(size, 1), _CHUNK)]


def _in_chunks(components: Components) -> list[Components]:
    return [components.take(rows) for rows in _slices(len(components))]
