"""How components respond to a subsidy, and the search for the subsidy that meets a goal.

At a subsidy, each component is best probed at the first age whose index exceeds it. Those ages
only rise with the subsidy. So a search over subsidies also brackets every component's age, and
a component whose bracket has closed needs no more work.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.model.profiles import Profiles

NEVER = 2.0**52  # the age that stands for "not probed at all"
PRECISION = 1e-9  # relative, of the subsidy
_SMALLEST_SUBSIDY = 1e-300


@dataclass(frozen=True)
class Components:
    profiles: Profiles
    costs: Floats  # for each unit of effort
    weights: Floats  # the effort of all the components that each row stands for
    ceilings: Floats  # the highest index that each reaches
    efforts: Floats  # of one check

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, rows: Ints | Mask | slice) -> "Components":
        columns = (self.costs, self.weights, self.ceilings, self.efforts)
        return Components(self.profiles.take(rows), *(column[rows] for column in columns))

    def distinct(self) -> tuple[Ints, Floats]:
        """One row for each group of identical components, and each group's weight."""
        order = np.argsort(self.ceilings)
        profiles, costs = self.profiles.take(order), self.costs[order]
        differs = np.arange(len(self)) == 0
        shapes = (profiles.kind, profiles.rate, profiles.shape, profiles.table)
        for column in (costs, self.efforts[order], *shapes):
            comparable = np.nan_to_num(column)  # A kind may leave NaN where it has no use.
            differs[1:] |= comparable[1:] != comparable[:-1]
        starts = np.flatnonzero(differs)
        return order[starts], np.add.reduceat(self.weights[order], starts)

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
        trial = np.minimum(np.sqrt(low * high), 4 * low) if first_try is None else first_try[rows]
        # On log scales an index is nearly straight, so secant steps beat halving. A memoryless
        # one starts at slope 2.
        last_x = last_y = None
        for attempt in itertools.count():
            trial = np.minimum(np.maximum(np.floor(trial), low), high - 1)
            index = profiles.index(trial)
            above = index > needed
            low, high = np.where(above, low, trial + 1), np.where(above, trial, high)
            ages[rows] = high
            going = np.flatnonzero(low < high)
            if not len(going):
                break
            with np.errstate(all="ignore"):
                x, y = np.log(trial), np.log(index / needed)
                slope = 2.0 if last_x is None else (y - last_y) / (x - last_x)
                secant = np.exp(x - y / slope)
            trusted = (low - 1 <= secant) & (secant <= high) & (attempt < 6 or attempt % 2 == 1)
            trial = np.where(trusted, secant, np.sqrt(low * high))
            rows, profiles = rows[going], profiles.take(going)
            low, high, needed, trial, last_x, last_y = (
                column[going] for column in (low, high, needed, trial, x, y)
            )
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
        self._low = np.ones(size)
        self._trial = self._measured = np.empty(0)  # of the last attempt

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
    chunks: Sequence[Components],
    measure: Measure,
    goal: float,
    guess: float = 0.0,
    pause: Callable[[], None] = lambda: None,
) -> tuple[float, list[Floats]]:
    """The lowest subsidy at which the total measure reaches `goal`, and each chunk's ages there."""
    brackets = [_Bracket(chunk, measure) for chunk in chunks]

    interval = _Interval(max(float(chunk.ceilings.max(initial=0.0)) for chunk in chunks), guess)
    while (trial := interval.next_trial()) is not None:
        total = 0.0
        for bracket in brackets:
            pause()
            total += bracket.attempt(trial)
        reached = bool(total >= goal)
        for bracket in brackets:
            bracket.narrow(from_above=reached)
        miss = abs(math.log(total / goal)) if total * goal > 0 else math.inf
        interval.narrow(trial, miss, from_above=reached)
    return interval.high, [bracket.ages for bracket in brackets]


class _Interval:
    """Chooses subsidies to try: by false position on a log scale, or halving when that stalls."""

    def __init__(self, high: float, guess: float) -> None:
        self.low, self.high = 0.0, high
        self._misses = [math.inf, math.inf]  # at the lower and the upper end
        self._sides: list[bool] = []
        self._planned = [guess * 1.01, guess / 1.01, 0.0]

    def next_trial(self) -> float | None:
        low, high = self.low, self.high
        if high <= low * (1 + PRECISION):
            return None
        while self._planned:
            if low <= (planned := self._planned.pop(0)) < high:
                return planned
        below, above = self._misses
        stalled = len(set(self._sides[-3:])) == 1
        share = below / (below + above) if 0 < below + above < math.inf and not stalled else 0.5
        share = min(max(share, 0.02), 0.98)
        # The lower end starts out hundreds of decades away, so descend a few at a time.
        return max(float(low ** (1 - share) * high**share), high / 1000)

    def narrow(self, trial: float, miss: float, *, from_above: bool) -> None:
        if from_above:
            self.high = trial
        else:
            self.low = max(trial, _SMALLEST_SUBSIDY)
        self._misses[from_above] = miss
        if self._sides[-1:] == [from_above]:
            self._misses[not from_above] /= 2  # The Illinois rule draws the other end in.
        self._sides.append(from_above)
