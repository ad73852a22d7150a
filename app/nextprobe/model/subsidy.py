"""How components respond to a subsidy, and the search for the subsidy that meets a goal.

At a subsidy, each component is best probed at the first age whose index exceeds it. Those ages
only rise with the subsidy. So a bisection over subsidies also brackets every component's age, and
a component whose bracket has closed needs no more work.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.model.profiles import Profiles

NEVER = 2.0**52  # the age that stands for "not probed at all"
PRECISION = 1e-9  # relative, of the subsidy


@dataclass(frozen=True)
class Components:
    profiles: Profiles
    costs: Floats
    weights: Floats  # how many components each row stands for
    ceilings: Floats  # the highest index that each reaches

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, rows: Ints | Mask | slice) -> "Components":
        return Components(
            self.profiles.take(rows), self.costs[rows], self.weights[rows], self.ceilings[rows]
        )

    def probes(self, ages: Floats) -> Floats:
        """Probes a slot. Finding a component abnormal adds one slot to its cycle, for repair."""
        return self.weights / (ages + self.profiles.probability(ages))

    def cost(self, ages: Floats) -> Floats:
        """Cost a slot."""
        return self.costs * self.profiles.total(ages) * self.probes(ages)

    def best_ages(
        self, subsidy: float, low: Floats, high: Floats, first_try: Floats | None = None
    ) -> Floats:
        """The first ages with an index above `subsidy`, known to lie from `low` to `high`."""
        ages = high.copy()
        rows = np.flatnonzero((low < high) & (self.ceilings > subsidy))
        profiles, needed = self.profiles.take(rows), subsidy / self.costs[rows]
        low, high = low[rows], high[rows]
        trial = np.sqrt(low * high) if first_try is None else first_try[rows]
        while len(rows):
            trial = np.minimum(np.maximum(np.floor(trial), low), high - 1)
            above = profiles.index(trial) > needed
            low, high = np.where(above, low, trial + 1), np.where(above, trial, high)
            going = np.flatnonzero(low < high)
            # A closed bracket stays as it is, so it pays to drop them only in numbers.
            if len(going) < len(rows):
                ages[rows] = high
                rows, low, high, needed = rows[going], low[going], high[going], needed[going]
                profiles = profiles.take(going)
            trial = np.sqrt(low * high)
        return ages


# A quantity for each component that does not fall as its probing age rises.
Measure = Callable[[Components, Floats], Floats]


class _Bracket:
    """The ages of one chunk of components at the two ends of an interval of subsidies."""

    def __init__(self, components: Components, measure: Measure) -> None:
        size = len(components)
        self.ages = np.full(size, NEVER)  # at the upper end
        self._measure, self._settled = measure, 0.0
        self._open, self._rows = components, np.arange(size)
        self._low = self._trial = np.ones(size)

    def attempt(self, subsidy: float) -> float:
        """The total measure at a subsidy within the interval."""
        if not len(self._rows):
            return self._settled
        self._trial = self._open.best_ages(subsidy, self._low, self.ages[self._rows])
        self._measured = self._measure(self._open, self._trial)
        return self._settled + float(self._measured.sum())

    def narrow(self, *, from_above: bool) -> None:
        """Make the last attempt one end of the interval."""
        if not len(self._rows):
            return
        if from_above:
            self.ages[self._rows] = self._trial
        else:
            self._low = self._trial
        closed = self._low == self.ages[self._rows]
        if closed.any():
            self._settled += float(self._measured[closed].sum())
            going = np.flatnonzero(~closed)
            self._open = self._open.take(going)
            self._rows, self._low = self._rows[going], self._low[going]


def lowest_subsidy(
    chunks: Sequence[Components], measure: Measure, goal: float, guess: float = 0.0
) -> tuple[float, list[Floats]]:
    """The lowest subsidy at which the total measure reaches `goal`, and each chunk's ages there."""
    brackets = [_Bracket(chunk, measure) for chunk in chunks]

    def reaches_goal(subsidy: float) -> bool:
        reached = sum(bracket.attempt(subsidy) for bracket in brackets) >= goal
        for bracket in brackets:
            bracket.narrow(from_above=reached)
        return reached

    low, high = 0.0, max(float(chunk.ceilings.max(initial=0.0)) for chunk in chunks)
    near_guess = [guess * (1 + 8.0**-n) ** side for n in (3, 2, 1) for side in (1, -1)]
    while high > low * (1 + PRECISION):
        trial = next((near for near in near_guess if low < near < high), None)
        if trial is None:
            trial = math.sqrt(low) * math.sqrt(high)
        if reaches_goal(trial):
            high = trial
        else:
            low = max(trial, _SMALLEST_SUBSIDY)
    return high, [bracket.ages for bracket in brackets]


_SMALLEST_SUBSIDY = 1e-300
