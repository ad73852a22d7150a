"""Finds the header among a file's first rows: by its words, or else by the cells below it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

MOST_COLUMNS = 1000
LONGEST_HEADER = 200

_ROWS_SEARCHED = 50
_ROWS_COMPARED = 10
_PUNCTUATION = re.compile(r"[\W_]+")
_ONE_WORD = re.compile(r"[^\s#]++")
_IP_ADDRESS = re.compile(
    r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}(?:[/:][0-9]+)?|[0-9a-f]{1,4}:[0-9a-f]*:[0-9a-f:]+", re.I
)
# db-1, PC0042 and www.example.com, but not IPv4 or Q1.
_HOST_NAME = re.compile(
    r"(?!ip)[a-z][a-z0-9-]*(?:[-0-9][0-9]|[a-z]{2}[0-9])[a-z0-9.-]*|(?:[a-z0-9-]+\.){2,}[a-z]+"
    r"|[a-z0-9-]+\.(?:com|org|net|example|local|lan)|https?://\S+",
    re.I,
)
_NUMBER_OR_DATE = re.compile(r"[-+$€£]?[0-9][0-9 .,:/TZ+-]*")


def header_key(header: str) -> str:
    """What is left of a header without its case, spaces and punctuation."""
    return _PUNCTUATION.sub("", header.casefold()) or header.strip()


@dataclass(frozen=True, slots=True)
class Headings:
    """The headers that a caller expects, each as its `header_key`."""

    identifying: frozenset[str]
    """A row with one of these may be the header."""
    others: frozenset[str] = frozenset()
    """Of several such rows, these tell which."""
    exports: tuple[tuple[str, ...], ...] = ()
    """The exact headers of nextprobe's own files, in which every character of a cell counts."""
    resembles: Callable[[str], bool] | None = None
    """A last resort for the first row: whether a cell reads like an identifying header."""
    kinds: frozenset[str] = frozenset()
    """Words that fill a column together, so that `Server` above `Laptop` is no header."""


class Header(NamedTuple):
    """A row that could be the header. The greater one is the more likely."""

    recognised: int
    width: int
    row: int


def find_header(rows: Iterable[list[str]], headings: Headings) -> Header | None:
    opening = [
        [cell.strip()[: LONGEST_HEADER + 1] for cell in cells[:MOST_COLUMNS]]
        for cells in islice(rows, _ROWS_SEARCHED + _ROWS_COMPARED)
    ]
    return _by_words(opening, headings) or _by_cells(opening) or _by_resemblance(opening, headings)


def _by_words(rows: list[list[str]], headings: Headings) -> Header | None:
    """The first row with an identifying word, unless it is a title over a wider one."""
    best = None
    lone_words: list[str] = []
    for row, cells in enumerate(rows[:_ROWS_SEARCHED]):
        filled = list(filter(None, cells))
        if len(filled) == 1 and _ONE_WORD.fullmatch(filled[0]):
            # One plain word may be a title. After more, `server` is just another host in a list.
            is_in_list = len(lone_words) > 1 or not all(map(str.isalpha, lone_words))
            lone_words.append(filled[0])
            if is_in_list:
                continue
        keys = set(map(header_key, filled))
        if keys.isdisjoint(headings.identifying):
            continue
        found = Header(len(keys & (headings.identifying | headings.others)), len(filled), row)
        if _is_data(rows, found, headings):
            continue
        if best is None or (
            found.width > best.width and (best.width == 1 or found.recognised > best.recognised)
        ):
            best = found
    return best


def _is_data(rows: list[list[str]], header: Header, headings: Headings) -> bool:
    """`db-1,192.0.2.10,Server` has a header's word in it, and is no header."""
    cells = rows[header.row]
    if any(map(_IP_ADDRESS.fullmatch, cells)):
        return True
    if header.recognised > 1:
        return False
    others = _rows_like(rows, header.row)
    return _is_one_of_a_kind(rows, header.row, headings) or any(
        header_key(cell) not in headings.identifying
        and _HOST_NAME.fullmatch(cell)
        and any(_HOST_NAME.fullmatch(row[position]) for row in others)
        for position, cell in enumerate(cells)
    )


def _is_one_of_a_kind(rows: list[list[str]], row: int, headings: Headings) -> bool:
    """Whether its header's word is like the cells around it, as `Server` is above `Laptop`."""
    others = _rows_like(rows, row) if len(rows[row]) > 1 else []
    return any(
        header_key(cell) in headings.identifying & headings.kinds
        and 2 * sum(header_key(each[at]) in headings.kinds for each in others) >= len(others) > 0
        for at, cell in enumerate(rows[row])
    )


def _rows_like(rows: list[list[str]], row: int) -> list[list[str]]:
    """The rows near this one that are as wide."""
    near = rows[max(0, row - _ROWS_COMPARED) : row + _ROWS_COMPARED]
    return [each for each in near if len(each) == len(rows[row]) and each != rows[row]]


def _by_cells(rows: list[list[str]]) -> Header | None:
    """For headers in any language: a row of words only, right above the first row of values."""
    filled = [
        (row, cells) for row, cells in enumerate(rows) if any(map(str.isalnum, "".join(cells)))
    ]
    best = None
    for position, (row, cells) in enumerate(filled[:-1]):
        words = list(filter(None, cells))
        if best and len(words) <= best.width:
            continue
        if any(map(_is_value, words)):
            if len(words) > 1 and any(map(_IP_ADDRESS.fullmatch, words)):
                break
            continue
        below = [each for _, each in filled[position + 1 : position + _ROWS_COMPARED]]
        is_as_wide = len(words) > 1 and 2 * len(words) > sum(map(bool, below[0]))
        if is_as_wide and len(below[0]) <= len(cells) and any(map(_is_value, below[0])):
            best = Header(0, len(words), row)
    return best


def _by_resemblance(rows: list[list[str]], headings: Headings) -> Header | None:
    row, cells = next(((row, cells) for row, cells in enumerate(rows) if any(cells)), (0, []))
    words = list(filter(None, cells))
    is_header = headings.resembles and any(map(headings.resembles, words))
    if not is_header or any(map(_is_value, words)) or _is_one_of_a_kind(rows, row, headings):
        return None
    return Header(0, len(words), row)


def _is_value(cell: str) -> bool:
    return any(kind.fullmatch(cell) for kind in (_IP_ADDRESS, _HOST_NAME, _NUMBER_OR_DATE))
