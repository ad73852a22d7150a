"""Waves of attacks on a group: fresh hits on some members raise the risk of all for a while.

A group keeps its recent hits, and the hits that were expected, at three speeds of fading. Their
ratio, shrunk toward 1 by a variance, is the group's *lift*. The pool's checks choose the speed and
the variance. Where groups mean nothing they choose a variance of 0, and every lift is 1.
"""

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import candidates
from nextprobe.model.arrays import Floats, Ints, Mask

_HALF_LIVES = np.array([0.3, 0.8, 2.5])  # in cycles, the pool's usual time between checks
_VARIANCES = np.array([0, 0.1, 0.25, 0.5, 1, 2, 4, 8])
_PRIOR = np.tile(np.append(20.0, np.ones(len(_VARIANCES) - 1)), (len(_HALF_LIVES), 1)).ravel()
_HITS_REMEMBERED = 1000.0

GROUP = np.dtype(
    [
        ("hits", "<f8", len(_HALF_LIVES)),
        ("expected", "<f8", len(_HALF_LIVES)),
        ("at", "<f8"),  # the time to which both have faded
        ("log_lift", "<f8"),  # what ranking uses; it lags a little behind
        ("checks", "<i8"),  # since the lift last moved
    ]
)
FIT = np.dtype([("fit", "<f8", len(_PRIOR))])

Groups = NDArray[np.void]


def fade(groups: Groups, at: float, now: float, cycle: float) -> None:
    """Bring the groups forward to `at`. Only a time after `now`, from a wrong clock, goes back."""
    at_least = np.clip(groups["at"], at, max(at, now))
    kept = _kept(at_least - groups["at"], cycle)
    groups["hits"] *= kept
    groups["expected"] *= kept
    groups["at"] = at_least


def add(
    groups: Groups, group: Ints, load: Floats, gap: Floats, hit: Mask, at: float, cycle: float
) -> None:
    """Count checks made at `at`. Each has its position in `groups`, and its expected attacks."""
    kept = _kept(groups["at"][group] - at, cycle)
    # A long gap reaches back before the present wave, so only its end counts.
    recent = np.minimum(_HALF_LIVES * cycle / np.maximum(gap, 1e-9)[:, None], 1)
    np.add.at(groups["hits"], group, hit[:, None] * kept)
    np.add.at(groups["expected"], group, (load / (1 + hit))[:, None] * recent * kept)
    np.add.at(groups["checks"], group, 1)


def _kept(seconds: Floats, cycle: float) -> Floats:
    kept: Floats = 0.5 ** np.clip(seconds[:, None] / cycle / _HALF_LIVES, 0, 60)
    return kept


def refit(fit: Floats, groups: Groups, load: Floats, hit: Mask) -> Floats:
    """The fit after checks that the groups have not counted yet. Each has a row in `groups`."""
    return candidates.refit(fit, -np.expm1(-load * _lifts(groups)), hit, _HITS_REMEMBERED)


def lifts(fit: Floats, groups: Groups) -> Floats:
    best: Floats = _lifts(groups)[_best(fit)]
    return best


def half_life(fit: Floats) -> float | None:
    """In cycles. None if the pool has shown no waves."""
    speed, variance = divmod(_best(fit), len(_VARIANCES))
    return float(_HALF_LIVES[speed]) if variance else None


def _best(fit: Floats) -> int:
    return int(candidates.posterior(_PRIOR, fit).argmax())


def _lifts(groups: Groups) -> Floats:
    """A row for each candidate, and a column for each group."""
    variance = _VARIANCES[:, None]
    above = 1 + variance * groups["hits"].T[:, None]
    ratio: Floats = above / (1 + variance * groups["expected"].T[:, None])
    return ratio.reshape(len(_PRIOR), len(groups))
