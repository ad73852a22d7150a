"""An import's columns, most of which are shared, since a list of hosts gives only ids."""

from collections.abc import Collection
from typing import TypeVar

from nextprobe.formats.transport import Pause
from nextprobe.model.arrays import Ints
from nextprobe.scheduling.state.columns import Columns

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
