"""Components' labels as numbers, which is all that learning needs of them."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nextprobe.model.arrays import Ints
from nextprobe.model.effects import VALUE_BITS, Codes

MOST_LEARNED = 24  # of a component's labels, the first by name

_GROUP = b"\0"  # No label has this name.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with bits in no pattern
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


class Labelled(NamedTuple):
    """The labels of some rows. `codes` has a column for each row."""

    rows: Ints
    codes: Codes


def group_code(group: str) -> int:
    """A group's lasting effect is learned like that of a label."""
    name, value = np.array([[zlib.crc32(_GROUP)], [zlib.crc32(_GROUP + b'":"' + group.encode())]])
    return int(_codes(name, value)[0])


def encode(texts: Sequence[str | None]) -> Codes:
    """The codes of labels as they are stored: a compact JSON object, or None.

    NumPy finds and hashes the strings in that text, several times faster than it can be parsed.
    """
    text = "".join([f"{text}\n" if text else "\n" for text in texts]).encode()
    if b"\\" in text:  # Hide escapes, or a quote within a label could pass for its end.
        text = text.replace(b"\\\\", b"\1").replace(b'\\"', b"\2")
    quotes, row_ends = (np.flatnonzero(np.frombuffer(text, np.uint8) == mark) for mark in b'"\n')
    names = _hashes(text, quotes[0::4] + 1, quotes[1::4], np.zeros(len(quotes) // 4, np.uint64))
    values = _hashes(text, quotes[2::4] + 1, quotes[3::4], names)
    counts = np.diff(quotes.searchsorted(row_ends) // 4, prepend=0)
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    codes = np.zeros(filled.shape, np.uint32)
    codes[filled] = _codes(names, values)
    return codes.T[:MOST_LEARNED].copy()


def _codes(names: NDArray[np.uint64], values: NDArray[np.uint64]) -> Codes:
    """From hashes. Effects are stored under these codes, so the hashes may never change."""
    joined = names << VALUE_BITS | values & (1 << VALUE_BITS) - 1
    codes: Codes = np.maximum(joined.astype(np.uint32), 1)
    return codes


def _hashes(text: bytes, starts: Ints, ends: Ints, seeds: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Of these stretches of the text, all at once and eight bytes at a time."""
    word_at: NDArray[np.uint64] = np.ndarray(len(text), "<u8", text + bytes(7), strides=(1,))
    hashes, unfinished = seeds.copy(), np.arange(len(starts))
    while len(unfinished):
        left = ends[unfinished] - starts
        mixed = hashes[unfinished] ^ word_at[starts] & _FIRST_BYTES.take(left, mode="clip")
        for _ in range(2):  # Once would not carry the last byte down to the lowest bits.
            mixed *= _MIXER
            mixed ^= mixed >> 32
        hashes[unfinished] = mixed
        goes_on = np.flatnonzero(left > 8)
        unfinished, starts = unfinished[goes_on], starts[goes_on] + 8
    return hashes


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
