"""From a table to components. The work goes by column, and each distinct cell is read once."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress
from typing import Any

from nextprobe.formats.addresses import host_of
from nextprobe.formats.inventory.cells import NUMERIC_FIELDS, PLACEHOLDERS, CellReader
from nextprobe.formats.inventory.columns.headers import NETBOX, PROFILE_PARTS
from nextprobe.formats.inventory.columns.plan import Plan, plan_columns
from nextprobe.formats.inventory.columns.shapes import Shape
from nextprobe.formats.inventory.hosts import Hosts, read_hosts
from nextprobe.formats.inventory.namesakes import host_labels, settle_namesakes
from nextprobe.formats.inventory.other_names import own_names
from nextprobe.formats.inventory.ranges import is_range
from nextprobe.formats.inventory.repeats import merge_repeats
from nextprobe.formats.inventory.results import Inventory, InventoryOptions
from nextprobe.formats.inventory.rows import Record, Rows
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables import Table
from nextprobe.problems import InvalidInput, quoted

Cells = dict[str, list[str]]

_LONGEST_LABEL = 2000
_ROWS_LISTED = 10
_PLAIN_NUMBERS = re.compile(r"(?:[0-9]{1,20}+(?:\.[0-9]{1,20}+)?+\n)*+")
_JSON_FIELDS = ("profile", "labels", "expected_ports", "aliases")
_KIND_OF_PART = {"q": "geometric", "scale": "weibull", "shape": "weibull"}


def read_records(table: Table, limits: Limits, options: InventoryOptions) -> Inventory:
    plan = plan_columns(table, options)
    source = Inventory(
        plan.layout.name or table.grid.format,
        records=[],
        columns=plan.readings(table),
        unit="record" if table.grid.format == "json" else "row",
        numbers=table.row_numbers,
        headers=_headers_by_field(plan),
        is_cut_off=table.is_cut_off,
    )
    texts = {name: table.cells(column.position) for name, column in plan.fields.items()}
    labels, notes = _label_cells(table, plan)
    source = replace(source, notes=[*table.notes, *plan.notes, *notes])
    if not table.grid.is_export:
        source, texts, labels = _with_hosts(source, plan, texts, labels)
    elif "" in texts["id"]:
        raise InvalidInput(f"{source.locate(texts['id'].index(''), 'id')}: the id is empty")

    values = _parse_fields(texts, table, source, limits, options)
    if parts := {name: values.pop(name) for name in PROFILE_PARTS if name in values}:
        profiles = _overlay(values.get("profile"), Rows(parts))
        values["profile"] = list(map(_with_kind, profiles))
    if labels:
        listed = values.get("labels")
        values["labels"] = _overlay(listed, Rows(labels)) if listed else Rows(labels)
    notes = [*source.notes, *_zero_costs(values)]
    inventory = replace(source, records=Rows(values), notes=notes)
    return merge_repeats(inventory, must_agree=not plan.layout.lists_findings)


def _with_hosts(
    source: Inventory, plan: Plan, texts: Cells, labels: Cells
) -> tuple[Inventory, Cells, Cells]:
    """The same with each row's id and address settled, and without the rows that have neither."""
    hosts, notes = read_hosts(plan, source), list[str]()
    if len(set(hosts.ids)) < len(hosts.ids):
        hosts = settle_namesakes(hosts, plan)
        labels, notes = host_labels(labels, hosts.ids, plan)
    other_names, shared = own_names(hosts.ids, hosts.addresses, hosts.further)
    source = replace(
        source,
        notes=[*source.notes, *hosts.notes, *notes, *shared, *_unusable_ids(hosts, plan)],
        other_names=other_names,
        non_addresses=frozenset(hosts.non_addresses),
    )
    texts = texts | {"id": hosts.ids}
    if "address" in texts or any(hosts.addresses):
        texts["address"] = hosts.addresses
    if "" not in hosts.ids:
        return source, texts, labels

    skipped = [source.number(at) for at, name in enumerate(hosts.ids) if not name]
    if len(skipped) == len(hosts.ids):
        raise InvalidInput(
            f"{source.locate(0, 'id')}: no row has a name or an address; "
            "choose the column that does with map=HEADER=id"
        )
    listed = ", ".join(map(str, skipped[:_ROWS_LISTED])) + (
        " and more" if skipped[_ROWS_LISTED:] else ""
    )
    note = f"Rows with no name or address were skipped: {len(skipped):,} ({source.unit} {listed})."

    def named(columns: Cells) -> Cells:
        return {name: list(compress(cells, hosts.ids)) for name, cells in columns.items()}

    numbers = list(compress(source.numbers or (), hosts.ids))
    return (
        replace(source, numbers=numbers, notes=[*source.notes, note]),
        named(texts),
        named(labels),
    )


def _unusable_ids(hosts: Hosts, plan: Plan) -> list[str]:
    """Where there is no address, probes are aimed at the id."""
    if all(hosts.addresses) or not plan.fields["id"].share(Shape.TEXT | Shape.NUMBER | Shape.MAIL):
        return []
    bare = (name for name, address in zip(hosts.ids, hosts.addresses, strict=True) if not address)
    example = next((n for n in bare if n and not host_of(n) and not is_range(n)), None)
    note = f"Some rows have no address, and an id that is no host name, such as {quoted(example)}."
    return [f"{note} If a column holds their addresses, use map=HEADER=address."] if example else []


def _zero_costs(values: Mapping[str, Sequence[Any]]) -> list[str]:
    count = values.get("cost", ()).count(0.0)
    return (
        [f"Rows with a cost of 0, which gives no reason to check them: {count:,}."] if count else []
    )


def _headers_by_field(plan: Plan) -> dict[str, list[str]]:
    headers = {
        f"profile.{name}" if name in PROFILE_PARTS else name: [column.header]
        for name, column in plan.fields.items()
    }
    for name in PROFILE_PARTS:
        if name in plan.fields:
            headers.setdefault("profile", []).extend(headers[f"profile.{name}"])
    return headers | {f"labels.{name}": [column.header] for name, column in plan.labels.items()}


def _parse_fields(
    texts: Mapping[str, list[str]],
    table: Table,
    inventory: Inventory,
    limits: Limits,
    options: InventoryOptions,
) -> dict[str, Sequence[Any]]:
    json_text = "".join(chain(*(texts.get(name, ()) for name in _JSON_FIELDS)))
    limits.require_json_parts(json_text.count("{") + json_text.count("["), json_text.count(","))

    grid, mark = table.grid, options.decimal_mark()
    numeric_cells = chain(*(texts.get(name, ()) for name in NUMERIC_FIELDS))
    numbers = table.number_reader(numeric_cells, options)
    readers = CellReader(numbers, options.costs, limits).by_field()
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


def _label_cells(table: Table, plan: Plan) -> tuple[Cells, list[str]]:
    labels, notes = {}, []
    for name, column in plan.labels.items():
        cells = table.cells(column.position)
        if plan.layout is NETBOX and not PLACEHOLDERS.isdisjoint(cells):
            cells = ["" if cell in PLACEHOLDERS else cell for cell in cells]
        longest = max(map(len, cells), default=0)
        if longest > _LONGEST_LABEL:
            cells = [cell[:_LONGEST_LABEL] for cell in cells]
            notes.append(
                f'Text in column "{column.header}" was cut to {_LONGEST_LABEL:,} characters.'
            )
        if longest:
            labels[name] = cells
    return labels, notes


def _overlay(objects: Sequence[Any] | None, extras: Rows) -> list[Any]:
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
