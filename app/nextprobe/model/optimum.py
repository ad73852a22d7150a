"""The exact optimum over a finite horizon, for small networks.

In each slot a component of age `a` costs `c p(a)`. A probe then leaves it at age 0 if it was
abnormal and at age 1 if it was healthy. Every other component grows a slot older.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from nextprobe.model.arrays import Floats
from nextprobe.model.profiles import Profiles

# These allow a few hundred megabytes and several seconds.
MOST_STATES = 6_000_000
MOST_WORK = 1e9
_WORK_OF_A_CALL = 5000  # a NumPy call's overhead, in array elements


class TooLargeError(ValueError):
    """The exact computation would not finish."""


def optimal_cost(
    profiles: Profiles, costs: Floats, budget: int, slots: int, start_ages: ArrayLike = 0
) -> float:
    """The least expected total cost that any policy can have, by dynamic programming."""
    size = len(profiles)
    budget = min(budget, size)
    if size == 0 or slots == 0:
        return 0.0
    _refuse_if_too_large(size, budget, slots)
    # The table of values has an axis for each component. In slot t, the positions on an axis
    # are the ages 0 to t, and then the age of a component that has not been probed yet.
    by_age = np.array([profiles.probability(age) for age in range(slots)])
    value = np.zeros(0)
    for slot in reversed(range(slots)):
        p = np.vstack([by_age[: slot + 1], profiles.probability(np.add(start_ages, slot))]).T
        now = reduce(np.add.outer, costs[:, None] * p)
        value = now if slot == slots - 1 else now + reduce(np.minimum, _choices(value, p, budget))
    return float(value[(1,) * size])


def _choices(value: Floats, p: Floats, probes: int, axis: int = 0) -> Iterator[Floats]:
    """The expected next value, for each way to place `probes` on components from `axis` on."""
    left = len(p) - axis
    if left == 0:
        yield value
        return
    leading = (slice(None),) * axis
    if probes < left:
        yield from _choices(value[*leading, 1:], p, probes, axis + 1)
    if probes > 0:
        abnormal, healthy = value[*leading, 0:1], value[*leading, 1:2]
        chance = p[axis].reshape(-1, *[1] * (left - 1))
        yield from _choices(healthy + chance * (abnormal - healthy), p, probes - 1, axis + 1)


def _refuse_if_too_large(size: int, budget: int, slots: int) -> None:
    # The logarithm comes first, because the number of states can itself be too large to compute.
    if size * math.log(slots + 1) <= math.log(MOST_STATES):
        states = (slots + 1) ** size * (1 + slots / (size + 1))  # over all slots
        if math.comb(size, budget) * (states + _WORK_OF_A_CALL * size * slots) <= MOST_WORK:
            return
    raise TooLargeError(
        f"the exact optimum for {size} components, budget {budget} and {slots} slots is out of "
        "reach: use fewer components or slots, or the lower bound"
    )
