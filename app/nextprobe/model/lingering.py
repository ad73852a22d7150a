"""Tells a finding that is still there from a new attack, where reports name no indicators.

The two differ in how they depend on the gap between checks. A new attack grows likelier with the
gap. An old finding is there however short the gap is, and goes away only when it is fixed.

Each candidate says which share of findings linger, and for how long on average. It is judged
together with a *burst*, a higher attack rate after a hit, so that a run of real attacks is
not taken for one old finding.

A component's *streak* is its run of unnamed hits. After a clean check it counts down from -1 for
a few checks, since a check can miss what lingers. Each stage of a streak is fitted by itself: the
longer a finding has stayed, the likelier it is one of those that nobody fixes.
"""

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import candidates
from nextprobe.model.arrays import Floats, Ints, Mask

LONGEST_STREAK = 100
_CLEAN_CHECKS_WATCHED = 3
_FIRST_OF_STAGE = np.array([1, 2, 3, 6, 14])
STAGES = len(_FIRST_OF_STAGE) + _CLEAN_CHECKS_WATCHED

_share_grid, _stay_grid = np.meshgrid([0.4, 0.7, 1.0], np.geomspace(3.0, 3e9, 20))
_SHARE, _STAY = np.append(0.0, _share_grid)[:, None], np.append(1.0, _stay_grid)[:, None]
# A burst multiplies the component's own rate, or brings a least number of attacks in a cycle.
_BURST_FACTORS = np.array([0.7, 1.0, 1.5, 2.5, 6.0, 1.0, 1.0, 1.0, 1.0, 1.0])[:, None, None]
_BURST_ATTACKS = np.array([0.0, 0.0, 0.0, 0.03, 0.1, 0.25, 0.45, 0.7, 1.1, 1.7])[:, None, None]
# A rate that has been inflated by repeats must not explain a run of hits just as well.
_LIKELIEST_IN_BURST = 0.8
_PRIOR = np.append(0.97, np.full(_share_grid.size, 0.03 / _share_grid.size))
# By stage, the prior weight of a finding that nobody fixes. A long streak always allows for one.
_DOUBTS = np.array([0, 0, 0, 0, 0.3])
_LASTING = np.eye(len(_PRIOR))[-1]  # the candidate by which every finding stays for ever
# A strong burst and lingering explain the same hits, so no candidate has both.
_BURST_PRIOR = ((_BURST_ATTACKS[:, 0] == 0) | (_SHARE.T == 0)).astype(np.float64)
_BURST_PRIOR /= _BURST_PRIOR.sum(axis=0)
_HITS_REMEMBERED = 300.0

FIT = np.dtype([("fit", "<f8", (len(_BURST_FACTORS), len(_PRIOR)))])

# A host with a lingering finding is still checked now and then, or its fix would never be seen.
SLOWEST_PACE = 0.12
LINGERING_PACE = 0.7  # Below this, a stage counts as one in which findings linger.


def next_streak(streak: NDArray[np.int8], unnamed_hit: Mask) -> NDArray[np.int8]:
    longer = np.minimum(np.maximum(streak, 0) + 1, LONGEST_STREAK)
    is_watched = (streak != 0) & (streak > -_CLEAN_CHECKS_WATCHED)
    after_clean = np.where(is_watched, np.minimum(streak, 0) - 1, 0)
    return np.where(unnamed_hit, longer, after_clean).astype(np.int8)


def stages(streak: NDArray[np.int8]) -> Ints:
    """Each streak's stage, or -1 where there is no streak."""
    rising = _FIRST_OF_STAGE.searchsorted(streak, "right") - 1
    watched = (streak < 0) & (streak >= -_CLEAN_CHECKS_WATCHED)
    return np.where(watched, len(_FIRST_OF_STAGE) - 1 - streak, rising)


def refit(
    fit: Floats, gap: Floats, chance: Floats, hit: Mask, *, cycle: float, sensitivity: float
) -> Floats:
    """A stage's fit after more checks. `chance` is of a hit if nothing lingered."""
    calm = np.minimum((1 - chance) ** _BURST_FACTORS, np.exp(-_BURST_ATTACKS * gap / cycle))
    in_burst = np.minimum(1 - calm, _LIKELIEST_IN_BURST)
    old = sensitivity * _still_there(gap)
    return candidates.refit(fit, old + (1 - old) * in_burst, hit, _HITS_REMEMBERED)


def beliefs(fits: list[Floats]) -> list[Floats]:
    """For each stage, the weight of each candidate.

    A stage has few checks of its own, so its prior mixes the stage before it with all the others.
    """
    scaled = np.exp(np.array(fits) - np.max(fits, axis=(1, 2), keepdims=True))
    evidence = np.log((scaled * _BURST_PRIOR).sum(axis=1) + 1e-300)
    rising, watched = evidence[: len(_FIRST_OF_STAGE)], evidence[len(_FIRST_OF_STAGE) :]
    weights: list[Floats] = []
    for own, doubt in zip(rising, _DOUBTS, strict=True):
        others = candidates.posterior(_PRIOR, rising.sum(axis=0) - own)
        before = weights[-1] if weights else others
        prior = (1 - doubt) * (0.45 * (others + before) + 0.1 * _PRIOR) + doubt * _LASTING
        weights.append(candidates.posterior(prior, own))
    # A finding can outlast a clean check only in a pool where findings linger at all.
    lingers = min(each[0] for each in weights) < 0.05
    return weights + [candidates.posterior(_PRIOR, own) if lingers else _PRIOR for own in watched]


def outweighs(weights: Floats, gap: Floats, limit: Floats) -> Mask:
    """Whether the chance that the old finding is still there is probably above `limit`."""
    probable: Mask = weights @ (_still_there(gap) > limit) > 0.5
    return probable


def paces(weights: list[Floats], gap: float) -> Floats:
    """For each stage: how fast risk grows beside that of a clean host, over about this gap.

    While the old finding shows, a check can tell nothing new, so only time after the fix counts.
    """
    waited = gap / _STAY[:, 0]
    free = 1 + _SHARE[:, 0] * np.expm1(-waited) / waited
    pace = np.array([candidates.median(free, each) for each in weights])
    # A finding that the next check would miss, and a later one see, is still there too.
    rising = len(_FIRST_OF_STAGE)
    pace[rising:] = pace[rising:][::-1].cumprod()[::-1]
    pace[:rising] *= pace[rising]
    floored: Floats = np.maximum(pace, SLOWEST_PACE)
    return floored


def _still_there(gap: Floats) -> Floats:
    chances: Floats = _SHARE * np.exp(-np.minimum(gap / _STAY, 100.0))
    return chances
