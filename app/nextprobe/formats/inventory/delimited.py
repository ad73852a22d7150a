"""Splits text into rows and cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from nextprobe.formats.inventory.export import EXPORT_HEADER
from nextprobe.formats.inventory.results import InventoryOptions
from nextprobe.formats.inventory.table import CELLS_PER_RECORD, Grid, find_header
from nextprobe.formats.limits import Limits
from nextprobe.problems import InvalidInput

_SEPARATORS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*+(?:\r\n?|\n)', re.IGNORECASE)
_SEARCHED_CHARACTERS = 1 << 17
_LINES_PER_RECORD = 25

# The default is 128 KB, which a scanner's plugin output passes. The body's size is the real limit.
csv.field_size_limit(2**31 - 1)


def split_text(text: str, notes: list[str], limits: Limits, options: InventoryOptions) -> Grid:
    """The rows under the separator that gives the most convincing header."""
    separators = _SEPARATORS
    if declared := _DECLARATION.match(text):
        separators, text = declared[1], text[declared.end() :]
    opening = text[:_SEARCHED_CHARACTERS]
    headers = {
        separator: header
        for separator in separators
        if (header := find_header(_opening_rows(opening, separator), options))
    }
    if headers:
        separator = max(headers, key=lambda s: (headers[s].recognised, headers[s].width))
    else:
        separator = max(separators, key=opening.count)
    if text.startswith(",".join(EXPORT_HEADER)):
        separator = ","
    limits.require_parts(text.count(separator), CELLS_PER_RECORD, "cells")
    limits.require_parts(max(text.count("\n"), text.count("\r")), _LINES_PER_RECORD, "lines")
    first_row_number = 2 if declared else 1
    return Grid(
        "csv",
        _rows(text, separator, first_row_number),
        headers[separator].row if separator in headers else None,
        notes,
        first_row_number,
        writes_points=separator == ",",
    )


def _reader(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    is_export = text.startswith(",".join(EXPORT_HEADER))
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=not is_export, strict=strict)


def _opening_rows(text: str, separator: str) -> Iterator[list[str]]:
    with suppress(csv.Error):
        yield from _reader(text, separator, strict=False)


def _rows(text: str, separator: str, number: int) -> Iterator[list[str]]:
    try:
        for row in _reader(text, separator, strict=True):
            yield row
            number += 1
    except csv.Error as error:
        unclosed = "end of data" in str(error)
        cause = "a quote is never closed" if unclosed else "a closing quote has text after it"
        raise InvalidInput(
            f"row {number}: {cause}; inside a quoted cell, write each quote twice"
        ) from None
