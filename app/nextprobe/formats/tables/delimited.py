"""Splits text into rows and cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from nextprobe.formats.limits import Limits
from nextprobe.formats.tables.aligned import aligned_rows, column_starts
from nextprobe.formats.tables.header import Headings, find_header
from nextprobe.formats.tables.table import CELLS_PER_RECORD, Grid
from nextprobe.problems import InvalidInput

_SEPARATORS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*+(?:\r\n?|\n)', re.IGNORECASE)
_SEARCHED_CHARACTERS = 1 << 17
_LINES_PER_RECORD = 25
_SPACED_LINES = 50

# The default is 128 KB, which a scanner's plugin output passes. The body's size is the real limit.
csv.field_size_limit(2**31 - 1)


def split_text(text: str, notes: list[str], headings: Headings, limits: Limits) -> Grid:
    """The rows under the separator that gives the most convincing header."""
    separators = _SEPARATORS
    if declared := _DECLARATION.match(text):
        separators, text = declared[1], text[declared.end() :]
    opening = text[:_SEARCHED_CHARACTERS]
    headers = {
        separator: header
        for separator in separators
        if (header := find_header(_opening_rows(opening, separator), headings))
    }
    limits.require_parts(max(text.count("\n"), text.count("\r")), _LINES_PER_RECORD, "lines")
    if all(header.width == 1 for header in headers.values()) and (starts := column_starts(text)):
        limits.require_parts(text.count("\n") * len(starts), CELLS_PER_RECORD, "cells")
        if header := find_header(aligned_rows(opening, starts), headings):
            return Grid("csv", aligned_rows(text, starts), header.row, notes)
    if all(header.width == 1 for header in headers.values()) and _is_spaced(opening, headings):
        limits.require_parts(text.count(" "), CELLS_PER_RECORD, "cells")
        return Grid("csv", map(str.split, io.StringIO(text.lstrip(), newline=None)), 0, notes)
    if headers:
        separator = max(headers, key=lambda s: (headers[s].recognised, headers[s].width))
    else:
        separator = max(separators, key=opening.count)
    is_export = text.startswith(
        tuple(",".join(h) + end for h in headings.exports for end in "\r\n")
    )
    if is_export:
        separator = ","
    limits.require_parts(text.count(separator), CELLS_PER_RECORD, "cells")
    first_row_number = 2 if declared else 1
    return Grid(
        "csv",
        _rows(text, separator, first_row_number, is_export),
        headers[separator].row if separator in headers else None,
        notes,
        first_row_number,
        writes_points=separator == ",",
        is_export=is_export,
        ends_inside_line=not text.endswith(("\n", "\r")),
    )


def _is_spaced(opening: str, headings: Headings) -> bool:
    """Whether spaces separate the cells, as under `hostname ip`. Every line has as many words."""
    rows = [words for line in opening.splitlines()[:_SPACED_LINES] if (words := line.split())]
    header = find_header(rows, headings)
    is_table = len(rows) > 1 and len(set(map(len, rows))) == 1
    return is_table and header is not None and header.row == 0 and header.recognised > 1


def _reader(text: str, separator: str, strict: bool, is_export: bool) -> Iterator[list[str]]:
    lines = chain.from_iterable(io.StringIO(part, newline="") for part in _stretches(text))
    return csv.reader(lines, delimiter=separator, skipinitialspace=not is_export, strict=strict)


def _stretches(text: str) -> Iterator[str]:
    """Of whole lines. `StringIO` would hold all the text at four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _SEARCHED_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _opening_rows(text: str, separator: str) -> Iterator[list[str]]:
    with suppress(csv.Error):
        yield from _reader(text, separator, strict=False, is_export=False)


def _rows(text: str, separator: str, number: int, is_export: bool) -> Iterator[list[str]]:
    try:
        for row in _reader(text, separator, strict=True, is_export=is_export):
            yield row
            number += 1
    except csv.Error as error:
        unclosed = "end of data" in str(error)
        cause = "a quote is never closed" if unclosed else "a closing quote has text after it"
        raise InvalidInput(
            f"row {number}: {cause}; inside a quoted cell, write each quote twice"
        ) from None
