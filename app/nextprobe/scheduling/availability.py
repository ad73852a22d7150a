"""Who may go at a given time."""

import math

from nextprobe.model.arrays import Ints, Mask
from nextprobe.scheduling.state.fleet import Fleet


class Availability:
    """Tests who may go at one time. All its answers so far hold for the times within `stable`."""

    def __init__(self, fleet: Fleet, at: float) -> None:
        self._fleet, self._at = fleet, at
        self.stable = (-math.inf, math.inf)

    def __call__(self, rows: Ints) -> Mask:
        times = self._fleet.derived.available_from[rows]
        free = times <= self._at
        self.stable = (
            float(times.max(where=free, initial=self.stable[0])),
            float(times.min(where=~free, initial=self.stable[1])),
        )
        return free
