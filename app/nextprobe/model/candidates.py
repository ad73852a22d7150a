"""Chooses a parameter from a few candidates, by how well each has forecast a pool's checks.

A *fit* holds one log-likelihood for each candidate. It fades as new hits arrive, so a pool that
changes is followed, and a quiet one forgets nothing.
"""

from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Floats, Mask

# No single check may rule a candidate out: reports can be wrong.
_SUREST = 0.998


class Lesson(NamedTuple):
    """What some checks say of each candidate."""

    gain: Floats  # in log-likelihood
    hits: int
    checks: int
    hits_remembered: float  # by the fit that it is for

    def joined(self, other: "Lesson") -> "Lesson":
        hits, checks = self.hits + other.hits, self.checks + other.checks
        return Lesson(self.gain + other.gain, hits, checks, self.hits_remembered)

    def applied_to(self, fit: Floats) -> Floats:
        # Clean checks wear old evidence away too, or a pool with no more hits would never let go.
        news = self.hits + self.checks / 100
        updated: Floats = fit * (self.hits_remembered / (self.hits_remembered + news)) + self.gain
        updated -= updated.max()
        return updated


def lesson(chances: Floats, hit: Mask, hits_remembered: float) -> Lesson:
    """`chances` has a row for each candidate, and a column for each check."""
    chances = np.minimum(np.maximum(chances, 1e-12), _SUREST)
    gain = np.log(np.where(hit, chances, 1 - chances)).sum(axis=-1)
    return Lesson(gain, int(np.count_nonzero(hit)), len(hit), hits_remembered)


def refit(fit: Floats, chances: Floats, hit: Mask, hits_remembered: float) -> Floats:
    """The fit after more checks."""
    return lesson(chances, hit, hits_remembered).applied_to(fit)


def posterior(prior: Floats, fit: Floats) -> Floats:
    weights = prior * np.exp(fit - fit.max())
    shares: Floats = weights / weights.sum()
    return shares


def median(values: Floats, weights: Floats) -> float:
    """The value with half of the weight at or below it."""
    order = np.argsort(values, kind="stable")
    return float(values[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]])
