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
# Steeper curves need a longer head: (largest shape, ages added one by one).
_HEADS = ((2.0, 8), (4.0, 16), (8.0, 32), (np.inf, 64))
_TERMS_BETWEEN_CHECKS = 8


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
        p = self.probability(ages)
        shortfall = np.empty(len(ages))
        gentlest = 0.0
        for steepest, head in _HEADS:
            rows = np.flatnonzero((self._shape > gentlest) & (self._shape <= steepest))
            if len(rows):
                shortfall[rows] = self._take(rows)._shortfall(ages[rows], head)
            gentlest = steepest
        return p, self.probability(ages + 1) - p, shortfall

    def _take(self, rows: Ints) -> "Weibull":
        return Weibull(self._rate[rows], self._shape[rows])

    def _exposure(self, ages: Floats) -> Floats:
        # Not `**`: it has shortcuts that would make a row's last bit depend on its batch.
        with np.errstate(divide="ignore"):
            logarithm: Floats = self._shape * (np.log(self._rate) + np.log(ages))
        return np.exp(np.minimum(logarithm, _LOG_CERTAINTY))

    def _shortfall(self, ages: Floats, head: int) -> Floats:
        early = self.probability(np.arange(head + 1.0)[:, None])
        within = np.minimum(ages, head)
        cell = within.astype(np.int64), np.arange(len(ages))
        shortfall: Floats = within * early[cell] - early.cumsum(axis=0)[cell]
        beyond = np.flatnonzero(ages > head)
        if len(beyond):
            both_ends = np.concatenate([ages[beyond], within[beyond]])
            smooth = self._take(np.tile(beyond, 2))._smooth_shortfall(both_ends)
            shortfall[beyond] += smooth[: len(beyond)] - smooth[len(beyond) :]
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
    divisor, term, total = order.copy(), 1 / order, 1 / order
    while len(rows):
        for _ in range(_TERMS_BETWEEN_CHECKS):
            divisor += 1
            term *= x
            term /= divisor
            total += term
        result[rows] = total
        going = np.flatnonzero(term > 1e-16 * total)
        rows = rows[going]
        x, divisor, term, total = (column[going] for column in (x, divisor, term, total))
    return result
