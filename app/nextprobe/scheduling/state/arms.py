"""The stored state of many components, as one array for each field."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nextprobe.model.arrays import Floats, Ints, Mask, Objects
from nextprobe.model.learning import EVIDENCE_SIZE

NO_POOL = 0
NO_LEASE = 0


class ProfileKind(IntEnum):
    """These numbers are stored."""

    LEARNED = 0
    GEOMETRIC = 1
    EXPONENTIAL = 2
    WEIBULL = 3
    TABLE = 4


def column(dtype: DTypeLike, blank: object = 0, width: int | None = None) -> Any:
    """Declare a field of a `Columns` class."""
    return field(metadata={"dtype": dtype, "blank": blank, "shape": (width,) if width else ()})


def _seconds() -> Any:
    return column(np.float64, np.nan)


@dataclass
class Columns:
    """Arrays of equal length that are taken, written and grown together."""

    @classmethod
    def blank(cls, count: int) -> Self:
        kinds = (each.metadata for each in fields(cls))
        return cls(*(np.full((count, *k["shape"]), k["blank"], k["dtype"]) for k in kinds))

    def __len__(self) -> int:
        return len(next(self._arrays()))

    def take(self, rows: Ints) -> Self:
        """A copy of these rows."""
        return type(self)(*(array.take(rows, axis=0) for array in self._arrays()))

    def put(self, rows: Ints | slice, source: Self) -> None:
        for mine, theirs in zip(self._arrays(), source._arrays(), strict=True):
            mine[rows] = theirs

    def grow(self, count: int) -> None:
        """Append blank rows.

        Each array is the start of a larger one, whose rest takes no memory until it is written.
        """
        size = len(self)
        for name, blank in vars(self.blank(1)).items():
            array = getattr(self, name)
            room = array if array.base is None else array.base
            if len(room) < size + count:
                room = np.empty(((size + count) * 3 // 2, *blank.shape[1:]), blank.dtype)
                room[:size] = array
            room[size : size + count] = blank
            setattr(self, name, room[: size + count])

    def _arrays(self) -> Iterator[NDArray[Any]]:
        return iter(vars(self).values())


@dataclass
class Arms(Columns):
    """Each field is a column of the `components` table. NaN is NULL; times are Unix seconds."""

    key: Ints = column(np.int64)
    id: Objects = column(object, None)
    pool: NDArray[np.int32] = column(np.int32, NO_POOL)
    address: Objects = column(object, None)
    cost: Floats = column(np.float64, 1.0)
    group: Objects = column(object, None)
    max_interval: Floats = _seconds()
    paused: Mask = column(bool)
    created_at: Floats = _seconds()

    profile_kind: NDArray[np.int8] = column(np.int8, ProfileKind.LEARNED)
    profile_time: Floats = _seconds()  # mean_time, scale or step
    profile_value: Floats = column(np.float64, np.nan)  # q or shape
    profile_table: Objects = column(object, None)  # little-endian float64 bytes

    observed_at: Floats = _seconds()  # the newest conclusive observation
    abnormal: Mask = column(bool)
    under_repair: Mask = column(bool)
    repaired_at: Floats = _seconds()  # set while a repair is newer than `observed_at`
    failures: NDArray[np.int32] = column(np.int32)  # attempts in a row with no verdict
    failed_at: Floats = _seconds()

    requested_at: Floats = _seconds()
    alert_at: Floats = _seconds()
    alert_severity: NDArray[np.int8] = column(np.int8)

    lease_secret: Ints = column(np.int64, NO_LEASE)
    leased_at: Floats = _seconds()
    lease_expires_at: Floats = _seconds()
    lease_probe: Objects = column(object, None)

    probes: NDArray[np.int32] = column(np.int32)  # observations that the learner has seen
    hits: NDArray[np.int32] = column(np.int32)
    evidence: NDArray[np.float32] = column(np.float32, width=EVIDENCE_SIZE)

    def end_leases(self, rows: Ints | Mask) -> None:
        self.lease_secret[rows] = NO_LEASE
        self.leased_at[rows] = self.lease_expires_at[rows] = np.nan
        self.lease_probe[rows] = None

    def flagged(self, rows: Ints) -> Mask:
        """New, requested or alerted."""
        asked = ~np.isnan(self.requested_at[rows]) | (self.alert_severity[rows] > 0)
        flagged: Mask = asked | np.isnan(self.observed_at[rows])
        return flagged

    def awaits_result(self, rows: Ints | slice = slice(None)) -> Mask:
        """Leased, and not observed since. Such a lease counts as a failure once it expires."""
        answered = self.observed_at[rows] >= self.leased_at[rows]
        awaited: Mask = (self.lease_secret[rows] != NO_LEASE) & ~answered
        return awaited

    def lapsed(self, rows: Ints | slice, at: float) -> Mask:
        """Its lease has expired with no result."""
        return self.awaits_result(rows) & (self.lease_expires_at[rows] <= at)

    def failures_at(self, rows: Ints, at: float) -> Ints:
        failures: Ints = self.failures[rows].astype(np.int64) + self.lapsed(rows, at)
        return failures
