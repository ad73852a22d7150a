"""Short names for array types, and what NumPy itself does too slowly."""

from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
Singles: TypeAlias = NDArray[np.float32]

_Integer = TypeVar("_Integer", np.int32, np.int64)


def distinct(numbers: NDArray[_Integer]) -> NDArray[_Integer]:
    """In ascending order. `np.unique` takes several times as long, for few numbers or many."""
    if len(numbers) < 2:
        return numbers
    ordered = np.sort(numbers)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]])
