"""JSON that another tool wrote: a list of hosts, or objects that are read as a table would be."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from nextprobe.formats.inventory.columns.headers import FIELDS, IDENTIFYING
from nextprobe.formats.inventory.columns.hints import hints_of, is_own
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables import header_key
from nextprobe.formats.tables.header import MOST_COLUMNS
from nextprobe.formats.tables.table import CELLS_PER_RECORD, Grid
from nextprobe.problems import TooLarge

_RECORDS_JUDGED = 20


def is_strict(items: Sequence[object]) -> bool:
    """Whether these records were written for the API, in which an unknown field is a mistake."""
    objects = [item for item in items[:_RECORDS_JUDGED] if isinstance(item, dict)]
    if not objects:
        return not (items and isinstance(items[0], str))
    if any(isinstance(item.get("id"), str) for item in objects):
        return True
    foreign = {name for item in objects for name in item if name not in FIELDS}
    if len(foreign) > MOST_COLUMNS:
        return True
    return not any(
        header_key(name) in IDENTIFYING or is_own(hints_of(name[:200])) for name in foreign
    )


def unwrapped(document: dict[str, Any]) -> list[object] | None:
    """The list in an answer such as `{"count": 2, "results": [...]}`."""
    lists = [value for value in document.values() if isinstance(value, list) and value]
    is_record = any(
        name in FIELDS or (header_key(name) in IDENTIFYING and not isinstance(value, list))
        for name, value in document.items()
    )
    return lists[0] if len(lists) == 1 and not is_record else None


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
