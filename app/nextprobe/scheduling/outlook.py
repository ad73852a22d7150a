"""How many open slots lie ahead, at any distance, for a bounded amount of work."""

from collections.abc import Callable

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask

OpenSlots = Callable[[int, int], Mask]

SHORTEST_SPAN = 2**14
LONGEST_SPAN = 2**20

_END_OF_TIME = 2**52


def span_for(interval: int) -> int:
    """Slots to read from the calendar: the rest of this interval, and the whole next one."""
    return min(SHORTEST_SPAN + 2 * interval, LONGEST_SPAN)


class Outlook:
    """Exact for `span` slots from `first`. Later slots are taken to be open as often as those."""

    def __init__(self, open_slots: OpenSlots, first: int, span: int) -> None:
        self._first, self._span = first, span
        is_open = open_slots(first, span)
        starts = np.flatnonzero(np.append(True, is_open[1:] != is_open[:-1]))
        opened = np.cumsum(np.diff(starts, append=span) * is_open[starts])
        self.open_share = float(opened[-1] / span)
        self._closures = starts[~is_open[starts]]
        self._edges = np.append(starts, [span, span + _END_OF_TIME])
        self._opened = np.concatenate([[0], opened, [opened[-1] + self.open_share * _END_OF_TIME]])

    def open_after(self, slot: int, distances: Ints) -> Floats:
        """The open slots among the next so many after `slot`."""
        return self._open_from(slot + 1 - self._first, distances)

    def fewest_open(self, length: int) -> float:
        """The open slots in the worst run of `length` slots, which starts with a closure."""
        starts = np.append(0, self._closures[self._closures + length <= self._span])
        return float(self._open_from(starts, length).min())

    def _open_from(self, start: Ints | int, length: Ints | int) -> Floats:
        opened: Floats = np.interp(np.add(start, length), self._edges, self._opened)
        opened -= np.interp(start, self._edges, self._opened)
        return np.floor(opened)
