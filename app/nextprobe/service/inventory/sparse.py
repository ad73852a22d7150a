"""Columns in which a value that all rows share is held once.

A component's row takes 300 bytes, and a list of hosts gives only its id. So the other columns of
an import are read-only views of one default value.
"""

from collections.abc import Collection, Iterator
from typing import TypeVar

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.scheduling.staging import LARGE
from nextprobe.scheduling.state.columns import Columns

_Columns = TypeVar("_Columns", bound=Columns)


def blank(kind: type[_Columns], count: int, writable: Collection[str]) -> _Columns:
    views = {
        name: np.broadcast_to(default, (count, *default.shape[1:]))
        for name, default in vars(kind.blank(1)).items()
    }
    return kind(*(view.copy() if name in writable else view for name, view in views.items()))


def take(columns: _Columns, positions: Ints) -> _Columns:
    """Like `Columns.take`, which would copy the shared values. Only to be read."""
    return type(columns)(
        *(
            array[positions] if array.strides[0] else array[: len(positions)]
            for array in vars(columns).values()
        )
    )


def compacted(columns: _Columns) -> _Columns:
    """The same values, with each column that has only one as a view of it. Only to be read."""
    arrays = []
    for array in vars(columns).values():
        # By the bytes, so that NaN equals NaN.
        is_uniform = len(array) > 1 and array[1:].tobytes() == array[:-1].tobytes()
        arrays.append(np.broadcast_to(array[:1].copy(), array.shape) if is_uniform else array)
    return type(columns)(*arrays)


def pieces(columns: _Columns) -> Iterator[_Columns]:
    """Views of consecutive rows, as many as the fleet takes in at once."""
    for start in range(0, len(columns), LARGE):
        yield type(columns)(*(array[start : start + LARGE] for array in vars(columns).values()))
