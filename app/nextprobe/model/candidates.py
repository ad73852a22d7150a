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

    def applied_to(self, fit: Floats, hits_remembered: float) -> Floats:
        # Clean checks wear old evidence away too, or a pool with no more hits would never let go.
        news = self.hits + self.checks / 100
        updated: Floats = fit * (hits_remembered / (hits_remembered + news)) + self.gain
        updated -= updated.max()
        return updated


def lesson(chances: Floats, hit: Mask) -> Lesson:
    """`chances` has a row for each candidate, and a column for each check."""
    chances = np.minimum(np.maximum(chances, 1e-12), _SUREST)
    gain = np.log(np.where(hit, chances, 1 - chances)).sum(axis=-1)
    return Lesson(gain, int(np.count_nonzero(hit)), len(hit))


def refit(fit: Floats, chances: Floats, hit: Mask, hits_remembered: float) -> Floats:
    """The fit after more checks."""
    return lesson(chances, hit).applied_to(fit, hits_remembered)


def posterior(prior: Floats, fit: Floats) -> Floats:
    weights = prior * np.exp(fit - fit.max())
    shares: Floats = weights / weights.sum()
    return shares


def median(values: Floats, weights: Floats) -> float:
    """The value with half of the weight at or below it."""
    order = np.argsort(values, kind="stable")
    return float(values[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]])
