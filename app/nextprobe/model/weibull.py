"""Weibull profiles: `p(a) = 1 - exp(-(rate a)^shape)`, for shapes from 0.1 to 20.

Their sums have no closed form. The first few ages, where a curve can turn within one slot, are
added one by one. The rest is an integral with Euler-Maclaurin corrections.
"""

import numpy as np

from nextprobe.model.arrays import Floats, Ints

# Past this exposure, `(rate a)^shape`, the index no longer changes in double precision.
_LOG_SATURATION = np.log(60.0)
_LOG_CERTAINTY = np.log(700.0)
_HIGHEST_RATE = 1e300
# The head is the ages that are added one by one. Each of these shapes doubles it.
_STEEPER_THAN = np.array([2.0, 4.0, 8.0])
_SHORTEST_HEAD = 8
_NEXT_TERMS = np.arange(1.0, 13.0)[:, None]


class Weibull:
    def __init__(self, rate: Floats, shape: Floats) -> None:
        self._rate, self._shape = np.minimum(rate, _HIGHEST_RATE), shape

    def limit(self) -> Floats:
        return (self._rate > 0).astype(np.float64)

    def probability(self, ages: Floats) -> Floats:
        return -np.expm1(-self._exposure(ages))

    def terms(self, ages: Floats) -> tuple[Floats, Floats, Floats]:
        with np.errstate(divide="ignore", over="ignore"):
            ages = np.minimum(ages, np.ceil(np.exp(_LOG_SATURATION / self._shape) / self._rate))
        heads = _SHORTEST_HEAD << np.searchsorted(_STEEPER_THAN, self._shape)
        within = np.minimum(ages, heads)
        shortfall = np.empty(len(ages))
        for head in np.flatnonzero(np.bincount(heads)).tolist():
            rows = np.flatnonzero(heads == head)
            shortfall[rows] = self._take(rows)._added_shortfall(within[rows], head)
        beyond = np.flatnonzero(ages > heads)
        if len(beyond):
            both_ends = np.concatenate([ages[beyond], within[beyond]])
            smooth = self._take(np.tile(beyond, 2))._smooth_shortfall(both_ends)
            shortfall[beyond] += smooth[: len(beyond)] - smooth[len(beyond) :]
        p = self.probability(ages)
        return p, self.probability(ages + 1) - p, shortfall

    def _take(self, rows: Ints) -> "Weibull":
        return Weibull(self._rate[rows], self._shape[rows])

    def _exposure(self, ages: Floats) -> Floats:
        # Not `**`: it has shortcuts that would make a row's last bit depend on its batch.
        with np.errstate(divide="ignore"):
            logarithm: Floats = self._shape * (np.log(self._rate) + np.log(ages))
        return np.exp(np.minimum(logarithm, _LOG_CERTAINTY))

    def _added_shortfall(self, ages: Floats, head: int) -> Floats:
        p = self.probability(np.arange(head + 1.0)[:, None])
        cell = ages.astype(np.int64), np.arange(len(ages))
        shortfall: Floats = ages * p[cell] - p.cumsum(axis=0)[cell]
        return shortfall

    def _smooth_shortfall(self, ages: Floats) -> Floats:
        """The shortfall, up to a constant: the integral of `t p'(t)`, corrected to a sum."""
        shape, exposure = self._shape, self._exposure(ages)
        healthy = np.exp(-exposure)
        integral = ages * exposure * healthy * _gamma_series(1 + 1 / shape, exposure)
        hazard = shape * exposure / ages
        bend = (shape - 1) / ages
        slope = healthy * hazard
        third_derivative = slope * (bend * (shape - 2) / ages + hazard * (hazard - 3 * bend))
        return integral + np.expm1(-exposure) / 2 - slope / 12 + third_derivative / 720


def _gamma_series(order: Floats, x: Floats) -> Floats:
    """The lower incomplete gamma function, divided by `x^order exp(-x)`."""
    result = np.empty(len(x))
    rows = np.arange(len(x))
    divisor, term, total = order, 1 / order, 1 / order
    while len(rows):
        divisors = divisor + _NEXT_TERMS
        for ratio in x / divisors:
            term *= ratio
            total += term
        result[rows] = total
        going = np.flatnonzero(term > 1e-16 * total)
        rows = rows[going]
        x, divisor, term, total = (column[going] for column in (x, divisors[-1], term, total))
    return result
