"""Components' labels as numbers, which is all that learning needs of them."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.model.effects import VALUE_BITS, Codes

MOST_LEARNED = 24  # of a component's labels, the first by name

_BETWEEN_LABELS, _BEFORE_VALUE = '","', '":"'
_GROUP = "\0"  # No label has this name.


class Labelled(NamedTuple):
    """The labels of some rows. `codes` has a column for each row."""

    rows: Ints
    codes: Codes


def code_of(member: str) -> int:
    """The code of `name":"value`. Effects are stored under their codes, so this may not change."""
    name = zlib.crc32(member.partition(_BEFORE_VALUE)[0].encode())
    value = zlib.crc32(member.encode())
    return (name << VALUE_BITS | value % (1 << VALUE_BITS)) % (1 << 32) or 1


def group_code(group: str) -> int:
    """A group's lasting effect is learned like that of a label."""
    return code_of(_GROUP + _BEFORE_VALUE + group)


def encode(texts: Sequence[str | None]) -> Codes:
    """The codes of labels as they are stored: a compact JSON object, or None.

    Splitting that text takes a fraction of the time that parsing it would.
    """
    present = [position for position, text in enumerate(texts) if text]
    if not present:
        return np.zeros((0, len(texts)), np.uint32)
    bodies = [text[2:-2] + _BETWEEN_LABELS for text in texts if text]
    split = [body.split(_BETWEEN_LABELS, MOST_LEARNED)[:-1] for body in bodies]
    counts = np.fromiter(map(len, split), np.int64, len(split))
    members = [member for each in split for member in each]
    known = {member: code_of(member) for member in set(members)}
    codes = np.zeros((len(texts), counts.max()), np.uint32)
    filled = np.zeros(codes.shape, bool)
    filled[present] = np.arange(codes.shape[1]) < counts[:, None]
    codes[filled] = np.fromiter(map(known.__getitem__, members), np.uint32, len(members))
    return codes.T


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
