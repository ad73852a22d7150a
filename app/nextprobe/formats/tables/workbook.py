"""Excel and OpenDocument workbooks.

The parser allocates the whole rectangle between a sheet's corner cells, and aborts its process
when it cannot. So it runs in a child process, with a limit on memory and on time.
"""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from nextprobe.formats.limits import Limits
from nextprobe.formats.tables.header import Headings, find_header
from nextprobe.formats.tables.table import CELLS_PER_RECORD, Grid
from nextprobe.problems import InvalidInput, TooLarge, quoted

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_CHILD = Path(__file__).with_name("workbook_child.py")
_SECONDS = 60
_LEAST_MEMORY = 1 << 30
_MEMORY_PER_BODY_BYTE = 16


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(data: bytes, headings: Headings, limits: Limits, wanted: str | None) -> Grid:
    """The sheet asked for, or else the first visible one that has a header."""
    if data.startswith(_ZIP) and _unpacked_size(data) > limits.max_body_bytes:
        raise limits.body_too_large("the unpacked workbook")
    answer = _parse_in_child(data, limits, wanted)
    names = ", ".join(map(quoted, answer["names"][:20]))
    if not answer["sheets"]:
        if wanted is None:
            raise InvalidInput("the workbook has no visible sheet with cells")
        raise InvalidInput(f"sheet: {quoted(wanted)} is not a sheet with cells in {names}")

    headers = [(sheet, find_header(sheet["rows"], headings)) for sheet in answer["sheets"]]
    sheet, header = max(
        headers, key=lambda pair: (bool(pair[1] and pair[1].recognised), bool(pair[1]))
    )
    notes = []
    if len(answer["sheets"]) > 1:
        notes.append(f"Only {quoted(sheet['name'])} was read of {names}. Set sheet for another.")
    return Grid(
        "excel",
        sheet["rows"],
        header.row if header else None,
        notes,
        first_row_number=sheet["first_row"],
        writes_points=False,
        exact_numbers=frozenset(sheet["numbers"]),
        is_export=header is not None and tuple(sheet["rows"][header.row]) in headings.exports,
    )


def _unpacked_size(data: bytes) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError):
        raise InvalidInput("the workbook is damaged or cut short") from None


def _parse_in_child(data: bytes, limits: Limits, sheet: str | None) -> Any:
    memory = max(_LEAST_MEMORY, _MEMORY_PER_BODY_BYTE * limits.max_body_bytes)
    request = {
        "sheet": sheet,
        "memory": memory,
        "cells": limits.most_parts(CELLS_PER_RECORD),
        "characters": limits.max_body_bytes,
    }
    try:
        child = subprocess.run(
            [sys.executable, "-P", str(_CHILD)],
            input=json.dumps(request).encode() + b"\n" + data,
            capture_output=True,
            timeout=_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise TooLarge(f"the workbook takes over {_SECONDS} s to read; save it as CSV") from None
    answer = json.loads(child.stdout) if child.returncode == 0 else {"too_large": True}
    if "too_large" in answer:
        raise TooLarge(
            f"the workbook has too many cells or too much text (NEXTPROBE_MAX_RECORDS, "
            f"NEXTPROBE_MAX_BODY_BYTES) or needs over {memory >> 20:,} MB; delete stray cells "
            "far from the table, or save the sheet as CSV"
        )
    if "error" in answer:
        raise InvalidInput(f"the file cannot be read as a workbook: {quoted(answer['error'])}")
    return answer
