"""Geometric, exponential and learned profiles: `p(a) = 1 - exp(-rate a)`."""

import numpy as np

from nextprobe.model.arrays import Floats

# Any higher rate gives the same floats, and this one keeps exp(rate) finite.
_HIGHEST_RATE = 100.0
# The closed form loses a factor of 1 / exposure to cancellation, so a series takes over below this.
_SMALL_EXPOSURE = 1e-4


class Memoryless:
    def __init__(self, rate: Floats) -> None:
        self._rate = np.minimum(rate, _HIGHEST_RATE)

    def limit(self) -> Floats:
        return (self._rate > 0).astype(np.float64)

    def probability(self, ages: Floats) -> Floats:
        return -np.expm1(-self._rate * ages)

    def terms(self, ages: Floats) -> tuple[Floats, Floats, Floats]:
        exposure = self._rate * ages
        p = -np.expm1(-exposure)
        healthy = 1 - p
        odds = np.expm1(self._rate)  # of an attack in one slot
        with np.errstate(invalid="ignore"):  # 0 / 0 at rate 0, which the series replaces
            shortfall = p / odds - ages * healthy
        small = np.flatnonzero(exposure < _SMALL_EXPOSURE)
        if len(small):
            one_slot = _excess_growth(self._rate[small])
            gap = _excess_growth(exposure[small]) - one_slot
            shortfall[small] = ages[small] * healthy[small] * gap / (1 + one_slot)
        return p, healthy * odds / (1 + odds), shortfall


def _excess_growth(x: Floats) -> Floats:
    """`(exp(x) - 1) / x - 1`, for small `x`."""
    return x * (1 / 2 + x * (1 / 6 + x / 24))
