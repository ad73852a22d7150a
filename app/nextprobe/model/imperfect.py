"""Checks that can miss, and repairs that can fail. Both leave a belief above zero."""

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.model.profiles import Profiles

_SUREST = 1 - 1e-6
_OLDEST = 2.0**40


def left_over(belief: Floats, hit: Mask, sensitivity: float, repair_success: float) -> Floats:
    """The chance of a compromise after a check, and after the repair that follows a hit."""
    belief = np.minimum(belief, _SUREST)
    missed = belief * (1 - sensitivity) / (1 - belief * sensitivity)
    return np.minimum(np.where(hit, 1 - repair_success, missed), _SUREST)


def hit_chances(fresh: Floats, hit: Mask, sensitivity: float, repair_success: float) -> Floats:
    """The chance of a hit at each of one component's checks, given the results before it.

    `fresh` is the chance of a new compromise in the gap before each check.
    """
    chances, left = np.empty(len(fresh)), np.zeros(1)
    for number in range(len(fresh)):
        belief = fresh[number] + left * (1 - fresh[number])
        chances[number] = sensitivity * belief[0]
        left = left_over(belief, hit[number : number + 1], sensitivity, repair_success)
    return chances


def index_factor(sensitivity: float) -> float:
    """What a check that can miss is worth beside a sure one, at the same small belief."""
    return sensitivity * (2 - sensitivity)


def age_at(profiles: Profiles, belief: Floats) -> Floats:
    """The first whole age at which each profile reaches the belief, or comes near its limit."""
    wanted = np.minimum(belief, profiles.limit * _SUREST)
    high = np.ones(len(belief))
    while (short := (profiles.probability(high) < wanted) & (high < _OLDEST)).any():
        high[short] *= 2
    low = np.floor(high / 2)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        reached = profiles.probability(middle) >= wanted
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(wanted > 0, high, 0.0)
