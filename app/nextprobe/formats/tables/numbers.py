"""Numbers with a decimal point or a decimal comma. `1,234` is never guessed."""

import re
from collections.abc import Iterable
from functools import cached_property

from nextprobe.problems import InvalidInput, quoted

_CURRENCY = "$€£¥ \xa0\u202f"
_LONGEST = 60
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<whole>[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '\xa0\u202f\u2019][0-9]{{3}})+))"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?P<exponent>[eE][-+]?[0-9]+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_GROUPING = re.compile(r"[^-+0-9]")


class NumberReader:
    """Reads the numbers of one file, in which the clear ones settle the doubtful ones."""

    def __init__(
        self, mark: str | None, writes_points: bool, exact: frozenset[str], cells: Iterable[str]
    ) -> None:
        self._mark = mark
        self._writes_points = writes_points
        self._exact = exact
        self._cells = cells

    def read(self, cell: str) -> float | None:
        """None if the cell is no number."""
        if cell in self._exact:
            return float(cell)
        text = cell.strip(_CURRENCY)
        if self._mark:
            return _spelled(text, self._mark)
        if doubtful := _EITHER_WAY.fullmatch(text):
            return _spelled(text, self._settle(cell, doubtful[1]))
        number = _spelled(text, ".")
        return _spelled(text, ",") if number is None else number

    def _settle(self, cell: str, sign: str) -> str:
        marks = self._marks_in_use
        if sign == "." and self._writes_points:
            marks = marks | {"."}
        if len(marks) != 1:
            raise InvalidInput(
                f"{quoted(cell)} is ambiguous: its {'point' if sign == '.' else 'comma'} could "
                "mark decimals or thousands; set decimal=point or decimal=comma"
            )
        return min(marks)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        marks = set()
        for cell in set(self._cells) - self._exact:
            fits = [mark for mark in ".," if _spelled(cell.strip(_CURRENCY), mark) is not None]
            if len(fits) == 1:
                marks.add(fits[0])
        return marks


def _spelled(text: str, mark: str) -> float | None:
    match = _SPELLINGS[mark].fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        return None
    whole, fraction, exponent = match.groups("")
    try:
        return float(f"{_GROUPING.sub('', whole)}.{fraction}{exponent}")
    except ValueError:
        return None
