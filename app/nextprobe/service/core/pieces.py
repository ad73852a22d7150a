"""A large write goes through its items in pieces, all in one transaction.

The objects for one report, finding or event take some kilobytes, a hundred times what was sent.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")

PIECE = 1024


def in_pieces(items: Iterable[Item], size: int | None = None) -> Iterator[list[Item]]:
    remaining = iter(items)
    while piece := list(islice(remaining, size or PIECE)):
        yield piece


def by_component(rows: Sequence[int]) -> Iterator[list[int]]:
    """Positions in `rows`, by ascending row. Those of one row stay in order, and in one piece."""
    piece: list[int] = []
    for position in sorted(range(len(rows)), key=rows.__getitem__):
        if len(piece) >= PIECE and rows[position] != rows[piece[-1]]:
            yield piece
            piece = []
        piece.append(position)
    if piece:
        yield piece
