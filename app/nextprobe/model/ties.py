"""Randomising where an index equals the subsidy, so that probes average exactly the budget."""

import math
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.model.subsidy import NEVER, PRECISION, Components

# An index within this relative distance of the subsidy counts as equal to it.
TIE_TOLERANCE = 10 * PRECISION


@dataclass(frozen=True)
class Window:
    """The ages at which indices tie with the subsidy: probes are random there, and sure after."""

    weights: Floats
    first: Floats
    length: Floats
    p_first: Floats
    p_after: Floats

    @staticmethod
    def around(components: Components, ages: Floats, subsidy: float) -> "Window":
        youngest, never = np.ones_like(ages), np.full_like(ages, NEVER)
        first = components.best_ages(subsidy * (1 - TIE_TOLERANCE), youngest, ages, ages - 1)
        after = components.best_ages(subsidy * (1 + TIE_TOLERANCE), ages, never, ages)
        probability = components.profiles.probability
        return Window(
            components.weights, first, after - first, probability(first), probability(after)
        )

    def where(self, rows: Mask) -> "Window":
        return Window(*(column[rows] for column in vars(self).values()))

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
        # The index ties at several ages only where the profile is flat, so `p_first` holds for all.
        return within * (1 / chance - 1), self.p_after - within * (self.p_after - self.p_first)


def tie_probability(windows: list[Window], budget: float) -> float:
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
