"""The relaxed problem at several budgets, where a check may be too heavy for some of them."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.model.profiles import Profiles
from nextprobe.model.relaxation import TIE_TOLERANCE, Relaxation
from nextprobe.scheduling.pools import Pool


@dataclass(frozen=True)
class Reach:
    """The components that a budget can check, and the cost a slot of leaving out the others."""

    fits: Mask
    relaxation: Relaxation
    unreached_cost: float


class Bounds:
    def __init__(
        self,
        pool: Pool,
        profiles: Profiles,
        costs: Floats,
        efforts: Floats,
        pause: Callable[[], None],
    ) -> None:
        """`pause` is called between short stretches of work, to let other threads run."""
        self._pool, self._pause = pool, pause
        self._profiles, self._costs, self._efforts = profiles, costs, efforts
        self._last: Reach | None = None  # One at a time, since a large one takes much memory.

    def at(self, budget: int) -> Reach:
        """A budget of 0 is a pause, so it calls no check too heavy."""
        fits = self._efforts <= (replace(self._pool, budget=budget).capacity or math.inf)
        if self._last is None or not np.array_equal(self._last.fits, fits):
            rows = slice(None) if fits.all() else fits
            relaxation = Relaxation(
                self._profiles.take(rows), self._costs[rows], self._efforts[rows], self._pause
            )
            unreached = self._costs[~fits] @ self._profiles.take(~fits).limit
            self._last = Reach(fits, relaxation, float(unreached))
        return self._last

    def smallest_budget(self, target_cost: float) -> int | None:
        """The smallest budget whose lower bound meets the target. None if no budget does."""
        fits_all = math.ceil(self._efforts.max(initial=1))
        least = self.at(0).relaxation.smallest_budget(target_cost)
        if not least or least >= fits_all:
            return least

        def is_enough(budget: int) -> bool:
            reach = self.at(budget)
            cost = reach.relaxation.solve(budget).lower_bound + reach.unreached_cost
            return cost <= target_cost * (1 + TIE_TOLERANCE)

        return least + bisect_left(range(least, fits_all), True, key=is_enough)
