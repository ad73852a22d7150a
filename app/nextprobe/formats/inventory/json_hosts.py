"""JSON that another tool wrote: a list of hosts, or objects that are read as a table would be."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.inventory.columns.headers import FIELDS, IDENTIFYING
from nextprobe.formats.inventory.columns.hints import Hint, hints_of, is_own
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables import header_key
from nextprobe.formats.tables.header import LONGEST_HEADER, MOST_COLUMNS
from nextprobe.formats.tables.table import CELLS_PER_RECORD, Grid
from nextprobe.problems import TooLarge

_RECORDS_JUDGED = 20


def is_strict(items: Sequence[object]) -> bool:
    """Whether these records were written for the API, in which an unknown field is a mistake."""
    objects = [item for item in items[:_RECORDS_JUDGED] if isinstance(item, dict)]
    if not objects:
        return not (items and isinstance(items[0], str))
    foreign = {name for item in objects for name in item if name not in FIELDS}
    if len(foreign) > MOST_COLUMNS:
        return True
    if any(isinstance(item.get("id"), str) for item in objects):
        # Other tools have ids too. They show by giving the host under another name than `address`.
        has_address = any("address" in item for item in objects)
        return has_address or not any(map(_locates_a_host, foreign))
    return not any(map(_names_a_host, foreign))


def _names_a_host(name: str) -> bool:
    return header_key(name) in IDENTIFYING or is_own(hints_of(name[:LONGEST_HEADER]))


def _locates_a_host(name: str) -> bool:
    hints = hints_of(name[:LONGEST_HEADER])
    return is_own(hints) and bool(hints & (Hint.IP | Hint.HOST | Hint.DNS))


def unwrapped(document: dict[str, Any]) -> list[Any]:
    """The hosts inside an answer such as `{"count": 2, "results": [...]}`. Empty for one host."""
    values = list(document.values())
    is_map = values and all(isinstance(value, str) and is_ip_address(value) for value in values)
    if is_map and not any(map(_is_field, islice(document, MOST_COLUMNS))):
        return [{"name": name, "ip": address} for name, address in document.items()]
    if _is_record(document):
        return []
    if values and all(isinstance(value, dict) and _is_record(value) for value in values):
        return [{"name": name} | record for name, record in document.items()]
    lists = [value for value in values if isinstance(value, list) and value]
    lists += filter(None, (unwrapped(value) for value in values if isinstance(value, dict)))
    if len(lists) > 1:
        lists = [items for items in map(_innermost, lists) if _is_record(items[0])]
    return _innermost(lists[0]) if len(lists) == 1 else []


def _innermost(items: list[Any]) -> list[Any]:
    """Where each item only wraps some hosts, as an account or a page does, all of those hosts."""
    inner = []
    for item in items:
        if not (isinstance(item, dict) and (hosts := unwrapped(item)) and _is_record(hosts[0])):
            return items
        inner += hosts
    return inner


def _is_field(name: str) -> bool:
    """`hostname` and `private_ip` are. `pc-1` is a host's name, although it has a known word."""
    return header_key(name) in IDENTIFYING or Hint.IP in hints_of(name[:LONGEST_HEADER])


def _is_record(value: object) -> bool:
    return isinstance(value, dict) and any(
        name in FIELDS or (isinstance(member, str) and _names_a_host(name))
        for name, member in islice(value.items(), MOST_COLUMNS)
    )


def as_grid(records: Sequence[dict[str, Any]], limits: Limits) -> Grid:
    """One row for each record. The members of a nested object are columns such as `site.name`."""
    rows = [dict(_cells(record, "")) for record in records]
    header = list(dict.fromkeys(name for row in rows for name in row))
    if len(header) > MOST_COLUMNS:
        raise TooLarge(f"the records have more than {MOST_COLUMNS:,} different fields")
    limits.require_parts(len(header) * len(rows), CELLS_PER_RECORD, "cells")
    cells = ([row.get(name, "") for name in header] for row in rows)
    return Grid("json", [header, *cells], 0, [], first_row_number=0)


def _cells(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if not prefix and name in FIELDS and name != "address" and isinstance(value, dict | list):
            yield name, json.dumps(value)
        elif isinstance(value, dict):
            yield from _cells(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield prefix + name, ", ".join(map(_text, value))
        elif value is not None:
            yield prefix + name, _text(value)


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
