"""An import's columns, most of which are shared, since a list of hosts gives only ids."""

from collections.abc import Collection
from typing import TypeVar

from nextprobe.formats.transport import Pause
from nextprobe.model.arrays import Ints
from nextprobe.scheduling.state.columns import Columns, is_uniform, repeated

_Columns = TypeVar("_Columns", bound=Columns)


def blank(kind: type[_Columns], count: int, writable: Collection[str], pause: Pause) -> _Columns:
    columns = kind.shared(count)
    for name in vars(columns).keys() & writable:
        pause()
        columns.writable(name)
    return columns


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
    arrays = (
        repeated(array[:1].copy(), len(array)) if len(array) > 1 and is_uniform(array) else array
        for array in vars(columns).values()
    )
    return type(columns)(*arrays)
