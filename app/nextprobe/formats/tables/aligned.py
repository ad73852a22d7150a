"""Tables that a console printed, whose columns are lined up with spaces."""

import re
from collections.abc import Iterator
from itertools import pairwise

_OPENING = 4096
_UNDERLINE = re.compile(r" *+-{2,}+(?: ++-++)++ *+")
_HEADINGS = re.compile(r"[A-Za-z][\w./() -]*")
_HEADING = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r"\S+")


def column_starts(text: str) -> list[int] | None:
    """Where each column begins, going by the header's underline or by the gaps in the header."""
    lines = [line for line in text[:_OPENING].splitlines()[:20] if line.strip()]
    if underline := next(filter(_UNDERLINE.fullmatch, lines[1:]), None):
        return [word.start() for word in _WORD.finditer(underline)]
    if len(lines) < 2 or not _HEADINGS.fullmatch(lines[0]):
        return None
    starts = [heading.start() for heading in _HEADING.finditer(lines[0])]
    is_lined_up = all(
        lines[1][start - 1 : start] == " " and lines[1][start : start + 1].strip()
        for start in starts[1:]
    )
    return starts if len(starts) > 1 and is_lined_up else None


def aligned_rows(text: str, starts: list[int]) -> Iterator[list[str]]:
    for line in text.splitlines():
        # A number is aligned on the right, so it can begin before its header does.
        cuts = [line.rfind(" ", 0, at) + 1 if at < len(line) else len(line) for at in starts[1:]]
        yield [line[start:end] for start, end in pairwise([0, *cuts, len(line)])]
