"""Tells the formats apart, and hands each to its reader."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nextprobe.formats.inventory import ansible
from nextprobe.formats.inventory.columns.headers import IDENTIFYING, RECOGNISED, resembles_header
from nextprobe.formats.inventory.columns.shapes import KINDS
from nextprobe.formats.inventory.discovery import read_discovery_scan
from nextprobe.formats.inventory.export import EXPORT_HEADERS
from nextprobe.formats.inventory.host_list import NotOneHost, read_host_list
from nextprobe.formats.inventory.json_hosts import as_grid, is_strict, unwrapped
from nextprobe.formats.inventory.ranges import with_ranges
from nextprobe.formats.inventory.records import read_records
from nextprobe.formats.inventory.results import Inventory, InventoryOptions
from nextprobe.formats.inventory.yaml_text import is_yaml, load_yaml
from nextprobe.formats.tables import Headings, header_key
from nextprobe.formats.tables.decoding import decode_file
from nextprobe.formats.tables.delimited import split_text
from nextprobe.formats.tables.table import Grid, build_table
from nextprobe.formats.tables.workbook import is_workbook, read_workbook
from nextprobe.formats.transport import (
    DEFAULT_LIMITS,
    BadRecord,
    JsonReader,
    Limits,
    decode_text,
    inflate,
)
from nextprobe.problems import InvalidInput, quoted

_EXPECTED = "components as JSON, CSV, a workbook, a list of hosts, an Ansible inventory or Nmap XML"
_NO_OPTIONS = InventoryOptions()
_SNIFFED_BYTES = 4096
# A bracket alone does not make JSON: a list of hosts can start with `[2001:db8::1]:443`.
_JSON = re.compile(r'\s*+(?:\{|\[\s*+(?:[\[\]{"]|(?:-?[\d.]+|null|true|false)\s*[,\]]|\Z))')
_HOSTS_FILE = re.compile(r"^127\.0\.0\.1[ \t]+localhost\b", re.MULTILINE)


def read_inventory(
    data: bytes, limits: Limits = DEFAULT_LIMITS, options: InventoryOptions = _NO_OPTIONS
) -> Inventory:
    """The components in a file, gzipped or not. Values are parsed, but bounds are not checked."""
    inventory = _read(inflate(data, limits), limits, options)
    if not inventory.columns and (
        options.columns or (options.costs and inventory.format != "hosts")
    ):
        raise InvalidInput(f"map, cost: these are for tables, and the body is {inventory.format}")
    if inventory.is_strict and not options.expand:
        return inventory
    return with_ranges(inventory, options.expand, limits)


def _read(data: bytes, limits: Limits, options: InventoryOptions) -> Inventory:
    mapped = set(map(header_key, options.columns))
    headings = Headings(IDENTIFYING | mapped, RECOGNISED, EXPORT_HEADERS, resembles_header, KINDS)
    if is_workbook(data):
        sheet = read_workbook(data, headings, limits, options.sheet)
        return _read_grid(lambda: sheet, limits, options)
    opening = decode_text(data[:_SNIFFED_BYTES])[0].lstrip()
    if _JSON.match(opening):
        return _read_json(data, limits, options)
    if opening.startswith("<"):
        return read_discovery_scan(data, limits)
    text, notes = decode_file(data, options.encoding)
    if not text or text.isspace():
        raise InvalidInput(f"the file is empty; expected {_EXPECTED}")
    if _JSON.match(text):
        return _read_json(text.encode(errors="surrogatepass"), limits, options)
    if _HOSTS_FILE.search(text, 0, _SNIFFED_BYTES):
        return read_host_list(text.splitlines(), notes, limits)
    if is_yaml(text):
        return _read_documents([load_yaml(text, limits)], limits, options, is_json=False)
    if ansible.is_ini(text):
        return ansible.read_ini(text, limits)
    return _read_grid(lambda: split_text(text, notes, headings, limits), limits, options)


def _read_grid(
    open_grid: Callable[[], Grid], limits: Limits, options: InventoryOptions
) -> Inventory:
    """Without a header it is a list of hosts, or else a table, for which it is opened again."""
    grid = open_grid()
    if grid.header_row is not None:
        return read_records(build_table(grid, limits), limits, options)
    if not options.columns:
        try:
            lines = (row[0] if len(row) == 1 else _joined(row) for row in grid.rows)
            return read_host_list(lines, grid.notes, limits, grid.first_row_number)
        except NotOneHost:
            if all(len(row) < 2 for row in open_grid().rows):
                raise
    note = "There is no header, so the columns are named by their numbers."
    rows = ([] if row and row[0].startswith("#") else row for row in open_grid().rows)
    table = build_table(replace(grid, rows=rows, notes=[*grid.notes, note]), limits)
    return read_records(table, limits, options)


def _joined(row: list[str]) -> str:
    """Not by spaces alone, or a row of several cells could pass for a line of /etc/hosts."""
    return " | ".join(filter(str.strip, row))


def _read_json(data: bytes, limits: Limits, options: InventoryOptions) -> Inventory:
    return _read_documents(list(JsonReader(data, limits, _EXPECTED)), limits, options)


def _read_documents(
    items: list[Any], limits: Limits, options: InventoryOptions, is_json: bool = True
) -> Inventory:
    is_foreign = not is_json
    if len(items) == 1:
        (document,) = items
        if ansible.is_inventory(document):
            return ansible.read_document(document, limits)
        if isinstance(document, dict) and (inner := unwrapped(document)):
            items, is_foreign = inner, True
        elif isinstance(document, list) and not is_json:
            items = document
        if len(items) > limits.max_records:
            raise limits.too_many_records()
    is_list = bool(items) and isinstance(items[0], str)
    for number, item in enumerate(items, 1):
        if not isinstance(item, str if is_list else dict):
            expected = "a host's name, as the first is" if is_list else "an object"
            cause = (
                item.error if isinstance(item, BadRecord) else f"{quoted(item)} is not {expected}"
            )
            raise InvalidInput(f"record {number}: {cause}")
    if is_list:
        return read_host_list(items, [], limits)
    if not is_foreign and is_strict(items):
        return Inventory("json", items)
    return read_records(build_table(as_grid(items, limits), limits), limits, options)
