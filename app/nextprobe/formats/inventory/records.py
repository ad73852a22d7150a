"""From a table to components. The work goes by column, and each distinct cell is read once."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.inventory.cells import NUMERIC_FIELDS, PLACEHOLDERS, CellReader
from nextprobe.formats.inventory.headers import NETBOX, PROFILE_PARTS
from nextprobe.formats.inventory.plan import Plan, plan_columns
from nextprobe.formats.inventory.repeats import merge_repeats
from nextprobe.formats.inventory.results import Inventory, InventoryOptions, Record
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables import Table
from nextprobe.problems import InvalidInput

_LONGEST_LABEL = 2000
_PLAIN_NUMBERS = re.compile(r"(?:[0-9]{1,20}+(?:\.[0-9]{1,20}+)?+\n)*+")
_KIND_OF_PART = {"q": "geometric", "scale": "weibull", "shape": "weibull"}


def read_records(table: Table, limits: Limits, options: InventoryOptions) -> Inventory:
    plan = plan_columns(table, options)
    inventory = Inventory(
        plan.layout.name or table.grid.format,
        records=[],
        columns=plan.readings(table),
        notes=table.grid.notes,
        unit="row",
        numbers=table.row_numbers,
        headers=_headers_by_field(table, plan),
    )
    texts = {name: _field_cells(table, plan, name) for name in plan.fields}
    if "" in texts["id"]:
        raise InvalidInput(f"{inventory.locate(texts['id'].index(''), 'id')}: the id is empty")

    values = _parse_fields(texts, table, inventory, limits, options)
    if parts := {name: values.pop(name) for name in PROFILE_PARTS if name in values}:
        profiles = _overlay(values.get("profile"), _by_row(parts))
        values["profile"] = list(map(_with_kind, profiles))
    if labels := _label_cells(table, plan, inventory.notes):
        values["labels"] = _overlay(values.get("labels"), _by_row(labels))
    inventory.records = _by_row(values)
    if len(set(texts["id"])) < len(inventory.records):
        merge_repeats(inventory, must_agree=not plan.layout.lists_findings)
    return inventory


def _headers_by_field(table: Table, plan: Plan) -> dict[str, list[str]]:
    headers = {
        f"profile.{name}" if name in PROFILE_PARTS else name: [table.headers[columns[0]]]
        for name, columns in plan.fields.items()
    }
    for name in PROFILE_PARTS:
        if name in plan.fields:
            headers.setdefault("profile", []).extend(headers[f"profile.{name}"])
    return headers | {f"labels.{name}": [table.headers[at]] for name, at in plan.labels.items()}


def _field_cells(table: Table, plan: Plan, name: str) -> list[str]:
    columns = [table.cells(position) for position in plan.fields[name]]
    if plan.layout is NETBOX:
        columns = [
            cells if table.headers[at].casefold() == "prefix" else list(map(_unmasked, cells))
            for at, cells in zip(plan.fields[name], columns, strict=True)
        ]
    if not table.grid.is_export and (name == "address" or plan.layout.name):
        columns = list(map(_without_placeholders, columns))
    if len(columns) == 1:
        return columns[0]
    return [next(filter(None, cells), "") for cells in zip(*columns, strict=True)]


def _unmasked(cell: str) -> str:
    """NetBox writes a host's address with the mask of its network."""
    address, slash, _ = cell.partition("/")
    return address if slash and is_ip_address(address) else cell


def _without_placeholders(cells: list[str]) -> list[str]:
    if PLACEHOLDERS.isdisjoint(cells):
        return cells
    return ["" if cell in PLACEHOLDERS else cell for cell in cells]


def _parse_fields(
    texts: Mapping[str, list[str]],
    table: Table,
    inventory: Inventory,
    limits: Limits,
    options: InventoryOptions,
) -> dict[str, Sequence[Any]]:
    json_text = "".join(chain(*(texts.get(n, ()) for n in ("profile", "labels", "expected_ports"))))
    limits.require_json_parts(json_text.count("{") + json_text.count("["), json_text.count(","))

    grid, mark = table.grid, options.decimal_mark()
    numeric_cells = chain(*(texts.get(name, ()) for name in NUMERIC_FIELDS))
    numbers = table.number_reader(numeric_cells, options)
    readers = CellReader(numbers, options.costs, limits).by_field
    points_are_certain = (mark == "." or (mark is None and grid.writes_points)) and not any(
        "," in "".join(texts.get(name, ())) for name in NUMERIC_FIELDS
    )
    values: dict[str, Sequence[Any]] = {}
    for name, cells in texts.items():
        if name not in readers:
            values[name] = cells
        elif name in NUMERIC_FIELDS and points_are_certain and _are_plain(cells, options):
            values[name] = list(map(float, cells))
        else:
            path = f"profile.{name}" if name in PROFILE_PARTS else name
            values[name] = _parse_column(cells, readers[name], inventory, path)
    return values


def _are_plain(cells: list[str], options: InventoryOptions) -> bool:
    lines = "\n".join(cells) + "\n"
    is_one_line_each = lines.count("\n") == len(cells)
    return not options.costs and is_one_line_each and bool(_PLAIN_NUMBERS.fullmatch(lines))


def _parse_column(
    cells: list[str], read: Callable[[str], object], inventory: Inventory, field: str
) -> list[object]:
    known: dict[str, object] = dict.fromkeys(cells)
    for cell in known:
        try:
            known[cell] = "" if (text := cell.strip()) in PLACEHOLDERS else read(text)
        except InvalidInput as error:
            raise InvalidInput(f"{inventory.locate(cells.index(cell), field)}: {error}") from None
    return list(map(known.__getitem__, cells))


def _label_cells(table: Table, plan: Plan, notes: list[str]) -> dict[str, list[str]]:
    labels = {}
    for name, position in plan.labels.items():
        cells = table.cells(position)
        if plan.layout is NETBOX:
            cells = _without_placeholders(cells)
        longest = max(map(len, cells), default=0)
        if longest > _LONGEST_LABEL:
            cells = [cell[:_LONGEST_LABEL] for cell in cells]
            notes.append(
                f'Text in column "{table.headers[position]}" was cut to '
                f"{_LONGEST_LABEL:,} characters."
            )
        if longest:
            labels[name] = cells
    return labels


def _by_row(columns: Mapping[str, Sequence[object]]) -> list[Record]:
    """One dict a row, without the empty cells."""
    rows: list[Record] = [{} for _ in next(iter(columns.values()))]
    for name, values in columns.items():
        for row, value in zip(rows, values, strict=True):
            if value != "":
                row[name] = value
    return rows


def _overlay(objects: Sequence[Any] | None, extras: list[Record]) -> list[Any]:
    """What separate columns add to a column of JSON objects."""
    if objects is None:
        return [extra or "" for extra in extras]
    return [
        (base | extra if base else extra) if extra else base
        for base, extra in zip(objects, extras, strict=True)
    ]


def _with_kind(profile: Record | str) -> Record | str:
    if isinstance(profile, str) or "kind" in profile:
        return profile
    kinds = (_KIND_OF_PART[part] for part in profile if part in _KIND_OF_PART)
    kind = next(kinds, "exponential" if "mean_time" in profile else None)
    return {"kind": kind, **profile} if kind else profile
