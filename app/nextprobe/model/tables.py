"""Table profiles: one value a step, linear in between, and the last value held for ever.

A step may span a billion slots or a fraction of one. So the bank keeps a row for each step, not
for each slot, and sums within a step in closed form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nextprobe.model.arrays import Floats, Ints

_SLOWEST_PACE = 1e-100  # keeps every age at which a step begins, and its square, finite


@dataclass(frozen=True)
class Tables:
    """A table for each of some components. The first three fields have a row for each."""

    start: Ints  # the position of the table's first step among all steps
    last_step: Floats
    steps_per_slot: Floats
    # For each step of each table:
    value: Floats
    rise: Floats
    first_age: Floats
    first_shortfall: Floats

    def limit(self) -> Floats:
        return self.value[self.start + self.last_step.astype(np.int64)]

    def probability(self, ages: Floats) -> Floats:
        return self._locate(ages)[1]

    def terms(self, ages: Floats) -> tuple[Floats, Floats, Floats]:
        step, p = self._locate(ages)
        slope = self.rise[step] * self.steps_per_slot
        shortfall = self.first_shortfall[step] + slope * _sum_of_ages(self.first_age[step], ages)
        return p, self.probability(ages + 1) - p, shortfall

    def _locate(self, ages: Floats) -> tuple[Ints, Floats]:
        position = np.minimum(ages * self.steps_per_slot, self.last_step)
        whole = position.astype(np.int64)
        step = self.start + whole
        return step, self.value[step] + self.rise[step] * (position - whole)


class TableBank:
    """Distinct tables, end to end in flat arrays. It only grows, so handles stay valid."""

    def __init__(self) -> None:
        self._handles: dict[tuple[bytes, float], int] = {}
        self._tables = np.empty((3, 0))
        self._steps = np.empty((4, 0))
        self._step_count = 0

    def __len__(self) -> int:
        return len(self._handles)

    def add(self, points: bytes, steps_per_slot: float) -> int:
        """The handle of the table `p(0), p(1), ...`, given as little-endian doubles."""
        key = points, steps_per_slot
        if key not in self._handles:
            values = np.frombuffer(points, "<f8")
            pace = min(max(steps_per_slot, _SLOWEST_PACE), len(values))
            header = np.array([[self._step_count], [len(values) - 1], [pace]], np.float64)
            self._steps = _appended(self._steps, self._step_count, _describe_steps(values, pace))
            self._tables = _appended(self._tables, len(self), header)
            self._step_count += len(values)
            self._handles[key] = len(self)
        return self._handles[key]

    def curves(self, handles: NDArray[np.int32]) -> Tables:
        start, last_step, steps_per_slot = self._tables.take(handles, axis=1)
        return Tables(start.astype(np.int64), last_step, steps_per_slot, *self._steps)


def _describe_steps(values: Floats, steps_per_slot: float) -> Floats:
    steps = np.arange(len(values), dtype=np.float64)
    rise = np.append(values[1:] - values[:-1], 0.0)
    # A lookup multiplies where this divides, and the two may round to different sides.
    first_age = np.ceil(steps / steps_per_slot)
    first_age -= (first_age - 1) * steps_per_slot >= steps
    first_age += first_age * steps_per_slot < steps

    # From age a to a + 1, the shortfall grows by a (p(a+1) - p(a)).
    begin, end = first_age[:-1], first_age[1:]
    last_age = np.maximum(end - 1, begin)
    before, after = np.interp(np.array([last_age, end]) * steps_per_slot, steps, values)
    growth = rise[:-1] * steps_per_slot * _sum_of_ages(begin, last_age)
    growth += last_age * (after - before)
    return np.array([values, rise, first_age, np.append(0.0, growth.cumsum())])


def _sum_of_ages(start: Floats, stop: Floats) -> Floats:
    """`start + (start + 1) + ... + (stop - 1)`."""
    return (stop - start) * (start + stop - 1) / 2


def _appended(store: Floats, used: int, columns: Floats) -> Floats:
    """Writes after the `used` columns, which readers in other threads may be looking at."""
    needed = used + columns.shape[1]
    if needed > store.shape[1]:
        larger = np.empty((len(store), used + needed))  # Its rest takes no memory until written.
        larger[:, :used] = store[:, :used]
        store = larger
    store[:, used:needed] = columns
    return store
