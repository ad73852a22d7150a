"""A large write goes through its items in pieces, all in one transaction.

The objects for one report, finding or event take some kilobytes, a hundred times what was sent.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

PIECE = 1024


def in_pieces(items: Iterable[Item], size: int | None = None) -> Iterator[list[Item]]:
    remaining = iter(items)
    while piece := list(islice(remaining, size or PIECE)):
        yield piece


def by_component(rows: Sequence[int]) -> Iterator[list[int]]:
    """Positions in `rows`, by ascending row. Those of one row stay in order, and in one piece."""
    if len(rows) == 1:
        yield [0]
        return
    order = np.argsort(rows, kind="stable")
    ascending, start = np.asarray(rows)[order], 0
    while start < len(order):
        last = ascending[min(start + PIECE, len(order)) - 1]
        end = int(ascending.searchsorted(last, "right"))
        yield order[start:end].tolist()
        start = end
