"""Decides what each column of a table is read as. A header is a hint, and the cells decide."""

from dataclasses import dataclass, field

from nextprobe.formats.inventory.columns.choose_address import choose_address
from nextprobe.formats.inventory.columns.choose_id import choose_id, name_columns_of
from nextprobe.formats.inventory.columns.choose_settings import choose_cost, choose_settings, only
from nextprobe.formats.inventory.columns.headers import (
    FIELDS,
    OWN_ID_HEADERS,
    PLAIN,
    Layout,
    detect_layout,
)
from nextprobe.formats.inventory.columns.shapes import Column
from nextprobe.formats.inventory.results import ColumnReading, InventoryOptions, name_columns
from nextprobe.formats.tables import Table, header_key
from nextprobe.problems import InvalidInput, quoted

_MOST_LABELS = 100
_LONGEST_LABEL_NAME = 200
_TARGETS = {header_key(name): name for name in (*FIELDS, "label", "ignore")}


@dataclass(slots=True)
class Plan:
    layout: Layout
    fields: dict[str, Column]
    labels: dict[str, Column] = field(default_factory=dict)
    spare_ids: list[Column] = field(default_factory=list)
    """They stand in, in this order, where a row's id is blank."""
    spare_addresses: list[Column] = field(default_factory=list)
    other_names: list[Column] = field(default_factory=list)
    """Further addresses and names of each host. They are labels too."""
    non_addresses: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def readings(self, table: Table) -> list[ColumnReading]:
        read_as = {column.position: "label" for column in self.labels.values()}
        read_as |= {column.position: "aliases" for column in self.other_names}
        read_as |= {column.position: name for name, column in self.fields.items()}
        read_as[self.fields["id"].position] = "id"
        return [
            ColumnReading(header, read_as.get(position, "ignore"))
            for position, header in enumerate(table.headers)
            if header or any(table.cells(position))
        ]


def plan_columns(table: Table, options: InventoryOptions) -> Plan:
    columns = [Column(table, position) for position in range(len(table.headers))]
    if table.grid.is_export and not options.columns:
        return Plan(PLAIN, {column.header: column for column in columns})
    keys = [column.key for column in columns]
    layout = detect_layout(frozenset(keys), table.cells(keys.index("id")) if "id" in keys else [])
    mapped = _mapped(columns, options)
    by_hand = {
        name: column
        for name in FIELDS
        if name != "aliases" and (column := only([c for c in mapped if mapped[c] == name], name))
    }
    free = [column for column in columns if column.key and column not in mapped]

    settings, notes = choose_settings([c for c in free if c.key not in map(header_key, by_hand)])
    plan = Plan(layout, settings | by_hand, notes=notes)
    _choose_hosts(plan, [column for column in free if column not in settings.values()], table)
    plan.other_names += [column for column in mapped if mapped[column] == "aliases"]
    if "cost" not in by_hand:
        cost, notes = choose_cost(free, options.costs, plan.fields["id"].header in OWN_ID_HEADERS)
        plan.fields |= {"cost": cost} if cost else {}
        plan.notes += notes

    taken = set(plan.fields.values())
    if layout.name:  # A tool's other columns for the same field say nothing new.
        taken |= {c for c in free if c.key in (*layout.ids, *layout.addresses)}
    spare = [c for c in free if c not in taken and c.key in (layout.host_labels or [c.key])]
    plan.labels = _name_labels([c for c in columns if c in spare or mapped.get(c) == "label"])
    return plan


def _choose_hosts(plan: Plan, free: list[Column], table: Table) -> None:
    ids = plan.fields.get("id")
    if ids is None:
        ids, notes = choose_id(free, plan.layout)
        plan.notes += notes
    found = choose_address(free, ids, plan.layout, plan.fields.pop("address", None))
    plan.notes += found.notes
    addresses = found.addresses
    if ids is None:
        if not addresses:
            raise InvalidInput(
                f"no column names the components among the {name_columns(table.headers)}; "
                "head one with id, or choose it with map=HEADER=id"
            )
        ids, addresses = addresses[0], []
    plan.fields |= {"id": ids} | ({"address": addresses[0]} if addresses else {})
    plan.spare_addresses, plan.other_names = addresses[1:], found.aliases
    plan.non_addresses = found.rejected
    if plan.layout.name:
        plan.spare_ids = [
            c for key in plan.layout.ids for c in free if c.key == key and c is not ids
        ]
    elif ids.key not in OWN_ID_HEADERS:
        names = name_columns_of(free, plan.layout)
        plan.spare_ids = [c for c in names if c in found.aliases or c in addresses]
        plan.spare_ids += [] if addresses else found.aliases


def _mapped(columns: list[Column], options: InventoryOptions) -> dict[Column, str]:
    """What the user said with `map`."""
    mapped: dict[Column, str] = {}
    for header, target in options.columns.items():
        if header_key(target) not in _TARGETS:
            raise InvalidInput(
                f"map: {quoted(target)} is not a field; use {', '.join(_TARGETS.values())}"
            )
        meant = [column for column in columns if column.header == header] or [
            column for column in columns if column.key == header_key(header)
        ]
        if not meant:
            raise InvalidInput(
                f"map: there is no column {quoted(header)}; "
                f"the header starts with {name_columns([column.header for column in columns])}"
            )
        mapped |= dict.fromkeys(meant, _TARGETS[header_key(target)])
    return mapped


def _name_labels(columns: list[Column]) -> dict[str, Column]:
    filled = [column for column in columns if any(column.table.columns[column.position])]
    if len(filled) > _MOST_LABELS:
        raise InvalidInput(
            f"{len(filled)} columns would become labels, and a component has at most "
            f"{_MOST_LABELS}; remove some, or leave them out with map=HEADER=ignore"
        )
    labels: dict[str, Column] = {}
    for column in columns:
        name = "_".join(column.header.lower().split())[:_LONGEST_LABEL_NAME]
        if not name or name in labels:
            name = f"{name[: _LONGEST_LABEL_NAME - 5] or 'column'}_{column.position + 1}"
        labels[name] = column
    return labels
