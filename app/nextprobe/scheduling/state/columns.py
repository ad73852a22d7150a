"""Tables in memory, held as one NumPy array for each field."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nextprobe.model.arrays import Ints

# Whole-pool work goes in chunks: temporaries stay in the CPU's cache, and memory stays flat.
CHUNK = 16_384


def in_chunks(rows: Ints) -> Iterator[Ints]:
    """At least one chunk, so that results can always be concatenated."""
    return (rows[start : start + CHUNK] for start in range(0, max(len(rows), 1), CHUNK))


def column(dtype: DTypeLike, blank: object = 0, width: int | None = None) -> Any:
    """Declare a field of a `Columns` class."""
    return field(metadata={"dtype": dtype, "blank": blank, "shape": (width,) if width else ()})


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

    def in_chunks(self) -> Iterator[Self]:
        """Views of consecutive parts."""
        for start in range(0, len(self), CHUNK):
            yield type(self)(*(array[start : start + CHUNK] for array in self._arrays()))

    def put(self, rows: Ints | slice, source: Self) -> None:
        for mine, theirs in zip(self._arrays(), source._arrays(), strict=True):
            mine[rows] = theirs

    def grow(self, count: int) -> None:
        """Append blank rows."""
        self.reserve(len(self) + count)
        size = len(self)
        for name, blank in vars(self.blank(1)).items():
            array = getattr(self, name)
            room = array if array.base is None else array.base
            room[size : size + count] = blank
            setattr(self, name, room[: size + count])

    def reserve(self, rows: int) -> None:
        """Make room to grow to so many rows. No value changes, so readers may go on meanwhile.

        Each array is the start of a larger one, whose rest takes no memory until it is written.
        """
        for name, array in vars(self).items():
            if len(array if array.base is None else array.base) < rows:
                room = np.empty((rows * 3 // 2, *array.shape[1:]), array.dtype)
                room[: len(array)] = array
                setattr(self, name, room[: len(array)])

    def _arrays(self) -> Iterator[NDArray[Any]]:
        return iter(vars(self).values())
