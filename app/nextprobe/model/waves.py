"""Where in its gap a compromise began, when attacks on a group come in waves.

A schedule that follows a wave checks a group soon after the wave begins. What it finds then is
younger than half its gap, and the other finds of the group show by how much.
"""

import math

import numpy as np

from nextprobe.model.arrays import Floats, Ints

_MOST_CELLS = 2**19
_STEPS_IN_A_GAP = 12
_ROUNDS = 20


def reach_in_waves(group: Ints, start: Ints, end: Ints) -> Floats:
    """For each find, the time that it went unseen as a share of half its gap.

    Each round spreads every find over its gap by its group's intensity, and takes the smoothed sum
    as the next intensity: expectation-maximisation for events known only by an interval.
    """
    group = np.unique(group, return_inverse=True)[1]
    groups, origin = int(group.max()) + 1, start.min()
    length = int(end.max() - origin)
    width = max(np.median(end - start) / _STEPS_IN_A_GAP, length * groups / _MOST_CELLS, 1)
    # The groups' time lines lie end to end, with an empty step between two.
    steps = math.ceil(length / width) + 2
    first = group * steps + ((start - origin) // width).astype(np.int64)
    after = group * steps + np.ceil((end - origin) / width).astype(np.int64)
    cells = groups * steps

    def in_gaps(values: Floats) -> Floats:
        running = np.append(0, np.cumsum(values))
        sums: Floats = running[after] - running[first]
        return sums

    intensity = np.ones(cells)
    for _ in range(_ROUNDS):
        part = 1 / in_gaps(intensity)
        covering = np.cumsum(np.bincount(first, part, cells) - np.bincount(after, part, cells))
        intensity = np.convolve(intensity * covering, [0.25, 0.5, 0.25], "same")
    began = in_gaps(intensity * (np.arange(cells) + 0.5)) / in_gaps(intensity)
    reach: Floats = 2 * (after - began) / (after - first)
    return reach
