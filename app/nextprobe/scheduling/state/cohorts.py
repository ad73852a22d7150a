"""Who learns from whom: each pool and each group within it has a prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nextprobe.model.arrays import Floats
from nextprobe.model.learning import PRIOR_SIZE
from nextprobe.scheduling.state.arms import Arms

WHOLE_POOL = ""


class Cohort(NamedTuple):
    pool: int
    group: str = WHOLE_POOL


@dataclass(frozen=True)
class Prior:
    """A cohort's stored prior, and the count of reports at which it is next refitted."""

    values: Floats | None = None
    reports: int = 0
    refit_at: int = 0


class PriorTable:
    """Numbers the cohorts, so that the priors of many components are one array look-up."""

    def __init__(self) -> None:
        self._numbers: dict[Cohort, int] = {}
        self._values = np.zeros((16, PRIOR_SIZE))
        # A group uses its pool's prior until it has its own.
        self._source = np.zeros(16, np.int32)

    def number(self, cohort: Cohort) -> int:
        if cohort not in self._numbers:
            parent = self.number(Cohort(cohort.pool)) if cohort.group else len(self._numbers)
            number = self._numbers[cohort] = len(self._numbers)
            if number == len(self._source):
                self._values = np.concatenate([self._values, np.zeros_like(self._values)])
                self._source = np.concatenate([self._source, np.zeros_like(self._source)])
            self._source[number] = parent
        return self._numbers[cohort]

    def numbers(self, arms: Arms) -> NDArray[np.int32]:
        """Each component's cohort."""
        pools, position = np.unique(arms.pool, return_inverse=True)
        numbers = np.array([self.number(Cohort(p)) for p in pools.tolist()], np.int32)[position]
        grouped = np.flatnonzero(arms.group)
        pairs = list(zip(arms.pool[grouped].tolist(), arms.group[grouped], strict=True))
        known = {pair: self.number(Cohort(*pair)) for pair in set(pairs)}
        numbers[grouped] = [known[pair] for pair in pairs]
        return numbers

    def set(self, cohort: Cohort, values: Floats) -> bool:
        """Whether this changes the cohort's prior."""
        number = self.number(cohort)
        same = self._source[number] == number and np.array_equal(self._values[number], values)
        self._values[number] = values
        self._source[number] = number
        return not same

    def values(self, numbers: NDArray[np.int32]) -> Floats:
        return self._values[self._source[numbers]]
