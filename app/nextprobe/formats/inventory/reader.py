"""Tells the formats apart, and hands each to its reader."""

import re

from nextprobe.formats.inventory.discovery import read_discovery_scan
from nextprobe.formats.inventory.export import EXPORT_HEADERS
from nextprobe.formats.inventory.headers import IDENTIFYING, RECOGNISED
from nextprobe.formats.inventory.host_list import read_host_list
from nextprobe.formats.inventory.records import read_records
from nextprobe.formats.inventory.results import Inventory, InventoryOptions, Record
from nextprobe.formats.tables import Headings, header_key
from nextprobe.formats.tables.decoding import decode_file
from nextprobe.formats.tables.delimited import split_text
from nextprobe.formats.tables.table import Grid, build_table
from nextprobe.formats.tables.workbook import is_workbook, read_workbook
from nextprobe.formats.transport import (
    DEFAULT_LIMITS,
    BadRecord,
    Limits,
    decode_text,
    inflate,
    read_json_records,
)
from nextprobe.problems import InvalidInput, quoted

_EXPECTED = "components as JSON, CSV, an Excel workbook, a list of hosts or Nmap XML"
_NO_OPTIONS = InventoryOptions()
_SNIFFED_BYTES = 4096
# A bracket alone does not make JSON: a list of hosts can start with `[2001:db8::1]:443`.
_JSON = re.compile(r'\s*+(?:\{|\[\s*+(?:[\[\]{"]|(?:-?[\d.]+|null|true|false)\s*[,\]]|\Z))')


def read_inventory(
    data: bytes, limits: Limits = DEFAULT_LIMITS, options: InventoryOptions = _NO_OPTIONS
) -> Inventory:
    """The components in a file, gzipped or not. Values are parsed, but ranges are not checked."""
    data = inflate(data, limits)
    mapped = set(map(header_key, options.columns))
    headings = Headings(IDENTIFYING | mapped, RECOGNISED, EXPORT_HEADERS)
    if is_workbook(data):
        return _read_grid(read_workbook(data, headings, limits, options.sheet), limits, options)
    opening = decode_text(data[:_SNIFFED_BYTES])[0].lstrip()
    if _JSON.match(opening):
        return _read_json(data, limits)
    if opening.startswith("<"):
        return read_discovery_scan(data, limits)
    text, notes = decode_file(data, options.encoding)
    if not text or text.isspace():
        raise InvalidInput(f"the file is empty; expected {_EXPECTED}")
    if _JSON.match(text):
        return _read_json(text.encode(errors="surrogatepass"), limits)
    return _read_grid(split_text(text, notes, headings, limits), limits, options)


def _read_grid(grid: Grid, limits: Limits, options: InventoryOptions) -> Inventory:
    if grid.header_row is None:
        return read_host_list(grid, limits, options)
    return read_records(build_table(grid, limits), limits, options)


def _read_json(data: bytes, limits: Limits) -> Inventory:
    records: list[Record] = []
    for item in read_json_records(data, limits, _EXPECTED).items:
        if not isinstance(item, dict):
            cause = (
                item.error if isinstance(item, BadRecord) else f"{quoted(item)} is not an object"
            )
            raise InvalidInput(f"record {len(records) + 1}: {cause}")
        records.append(item)
    return Inventory("json", records)
