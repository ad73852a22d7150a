"""Components' labels as numbers, which is all that learning needs of them."""

import zlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.model.effects import VALUE_BITS, Codes

MOST_LEARNED = 24  # of a component's labels, the first by name

_BETWEEN_LABELS, _BEFORE_VALUE = '","', b'":"'
_GROUP = "\0"  # No label has this name.


class Labelled(NamedTuple):
    """The labels of some rows. `codes` has a column for each row."""

    rows: Ints
    codes: Codes


def _codes_of(members: Collection[str]) -> Codes:
    """Each is `name":"value`. Effects are stored under their codes, so these may not change."""
    encoded = list(map(str.encode, members))
    names = [member.partition(_BEFORE_VALUE)[0] for member in encoded]
    name, value = (
        np.fromiter(map(zlib.crc32, each), np.uint32, len(each)) for each in (names, encoded)
    )
    codes: Codes = np.maximum(name << VALUE_BITS | value % (1 << VALUE_BITS), 1)
    return codes


def group_code(group: str) -> int:
    """A group's lasting effect is learned like that of a label."""
    return int(_codes_of([f'{_GROUP}":"{group}'])[0])


def encode(texts: Sequence[str | None]) -> Codes:
    """The codes of labels as they are stored: a compact JSON object, or None.

    Splitting that text takes a fraction of the time that parsing it would.
    """
    bodies = [_separated(text) if text else "" for text in texts]
    counts = np.array([body.count("\n") for body in bodies], np.int64)
    members = "".join(bodies).split("\n")[:-1]
    distinct = set(members)
    known = dict(zip(distinct, _codes_of(distinct).tolist(), strict=True))
    found = np.fromiter(map(known.__getitem__, members), np.uint32, len(members))
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    codes = np.zeros(filled.shape, np.uint32)
    codes[filled] = found
    return codes.T[:MOST_LEARNED].copy()


def _separated(text: str) -> str:
    """The members, one a line. A value that is a lone comma is split wrongly, but alike."""
    # Escapes are hidden first, or a quote within a name or a value could pass for a separator.
    members = text[2:-2].replace("\\\\", "\1").replace('\\"', "\2")
    return members.replace(_BETWEEN_LABELS, "\n") + "\n"


class LabelTable:
    """One array for each position, as long as the last row that has so many labels."""

    def __init__(self) -> None:
        self._positions: list[Codes] = []

    def put(self, labelled: Labelled) -> None:
        rows, codes = labelled
        self._positions += [np.zeros(1, np.uint32)] * (len(codes) - len(self._positions))
        for position, stored in enumerate(self._positions):
            new = codes[position] if position < len(codes) else np.zeros(len(rows), np.uint32)
            # The last entry stays 0, and stands for every row beyond.
            if (needed := int(rows.max(where=new > 0, initial=-1)) + 2) > len(stored):
                grown = np.zeros(needed * 3 // 2, np.uint32)  # takes no memory until it is written
                grown[: len(stored)] = stored
                stored = self._positions[position] = grown
            within = rows < len(stored) - 1
            stored[rows[within]] = new[within]

    def take(self, rows: Ints) -> Codes:
        taken = [stored.take(rows, mode="clip") for stored in self._positions]
        return np.array(taken, np.uint32).reshape(len(taken), len(rows))
