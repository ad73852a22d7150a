"""The expected cost, slot by slot, of a policy that ranks a small network by its ages."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nextprobe.model.arrays import Floats, Ints
from nextprobe.model.optimum import MOST_STATES, TooLargeError
from nextprobe.model.profiles import Profiles

# Scores from profiles, costs and ages. The policy probes the highest.
Ranking: TypeAlias = Callable[[Profiles, Floats, Ints], Floats]


def by_index(profiles: Profiles, costs: Floats, ages: Ints) -> Floats:
    return costs * profiles.index(ages)


def by_expected_cost(profiles: Profiles, costs: Floats, ages: Ints) -> Floats:
    return costs * profiles.probability(ages)


def by_probability(profiles: Profiles, costs: Floats, ages: Ints) -> Floats:
    return profiles.probability(ages)


class RankingPolicy:
    """Among equals the oldest wins, then the earliest component. A state is a row of ages."""

    def __init__(
        self,
        ranking: Ranking,
        profiles: Profiles,
        costs: Floats,
        budget: int,
        slots: int,
        start_ages: ArrayLike = 0,
    ) -> None:
        self._costs, self._budget, self._slots = costs, min(budget, len(costs)), slots
        self._start = np.full((1, len(costs)), start_ages, np.int64)
        self._components = np.arange(len(costs))
        shape = int(self._start.max(initial=0)) + slots + 1, len(costs)
        ages, rows = np.indices(shape).reshape(2, -1)
        everything = profiles.take(rows)
        order = np.lexsort((-ages, -ranking(everything, costs[rows], ages)))
        # Both by age and component.
        self._place = np.argsort(order).reshape(shape)
        self._p = everything.probability(ages).reshape(shape)

    def exact_costs(self) -> Floats:
        """Follows the distribution of the states, which suits a short horizon."""
        states, chances = self._start, np.ones(1)
        expected = np.empty(self._slots)
        for slot in range(self._slots):
            if states.size * 2**self._budget > MOST_STATES:
                raise TooLargeError(f"the policy reaches too many states to follow, in slot {slot}")
            expected[slot] = chances @ self._p[states, self._components] @ self._costs
            states, chances = self._successors(states, chances)
        return expected

    def simulated_costs(self, runs: int, random: np.random.Generator) -> Floats:
        """The mean over independent runs."""
        states = np.repeat(self._start, runs, axis=0)
        expected = np.empty(self._slots)
        for slot in range(self._slots):
            expected[slot] = self._p[states, self._components].mean(axis=0) @ self._costs
            probed, p = self._probes(states)
            states = _after_probes(states, probed, healthy=random.random(p.shape) >= p)
        return expected

    def _probes(self, states: Ints) -> tuple[Ints, Floats]:
        """For each state: the components probed, and the probability that each is abnormal."""
        probed = np.argsort(self._place[states, self._components])[:, : self._budget]
        return probed, self._p[np.take_along_axis(states, probed, axis=1), probed]

    def _successors(self, states: Ints, chances: Floats) -> tuple[Ints, Floats]:
        probed, p = self._probes(states)
        successors, weights = [], []
        for healthy in itertools.product((False, True), repeat=self._budget):
            weight = chances * np.where(healthy, 1 - p, p).prod(axis=1)
            successors.append(_after_probes(states, probed, healthy)[weight > 0])
            weights.append(weight[weight > 0])
        distinct, position = np.unique(np.concatenate(successors), axis=0, return_inverse=True)
        return distinct, np.bincount(position.ravel(), np.concatenate(weights)).astype(np.float64)


def _after_probes(states: Ints, probed: Ints, healthy: ArrayLike) -> Ints:
    older = states + 1
    np.put_along_axis(older, probed, np.asarray(healthy, np.int64), axis=1)
    return older
