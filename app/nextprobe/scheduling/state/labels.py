"""Components' labels as numbers, which is all that learning needs of them."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.model.effects import VALUE_BITS, Codes

MOST_LEARNED = 24  # of a component's labels, the first by name

_BETWEEN_LABELS, _BEFORE_VALUE = b'","', b'":"'
_GROUP = "\0"  # No label has this name.


class Labelled(NamedTuple):
    """The labels of some rows. `codes` has a column for each row."""

    rows: Ints
    codes: Codes


def _codes_of(members: Collection[bytes]) -> Codes:
    """Each is `name":"value`. Effects are stored under their codes, so these may not change."""
    names = [member.partition(_BEFORE_VALUE)[0] for member in members]
    name, value = (
        np.fromiter(map(zlib.crc32, each), np.uint32, len(each)) for each in (names, members)
    )
    codes: Codes = np.maximum(name << VALUE_BITS | value % (1 << VALUE_BITS), 1)
    return codes


def group_code(group: str) -> int:
    """A group's lasting effect is learned like that of a label."""
    return int(_codes_of([f'{_GROUP}":"{group}'.encode()])[0])


def encode(texts: Sequence[str | None]) -> Codes:
    """The codes of labels as they are stored: a compact JSON object, or None.

    Splitting that text takes a fraction of the time that parsing it would.
    """
    lines = _lines(texts)
    # Most labels recur, so the distinct ones are numbered, and each is hashed once.
    numbers: defaultdict[bytes, int] = defaultdict(count().__next__)
    row_end = numbers[b""]
    numbered = np.fromiter(map(numbers.__getitem__, lines), np.int64, len(lines))
    counts = np.diff(np.flatnonzero(numbered == row_end), prepend=-1) - 1
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    codes = np.zeros(filled.shape, np.uint32)
    codes[filled] = _codes_of(numbers)[numbered[numbered != row_end]]
    return codes.T[:MOST_LEARNED].copy()


def _lines(texts: Sequence[str | None]) -> list[bytes]:
    """A line for each member, and an empty one after each row.

    A value that is a lone comma is split wrongly, but always alike.
    """
    rows = "".join([f"{text[2:-2]}\n\n" if text else "\n" for text in texts]).encode()
    if b"\\" in rows:  # Hide escapes, or a quote within a label could pass for a separator.
        rows = rows.replace(b"\\\\", b"\1").replace(b'\\"', b"\2")
    return rows.replace(_BETWEEN_LABELS, b"\n").split(b"\n")[:-1]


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
