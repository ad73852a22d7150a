"""Decides what each column of a table is read as."""

from dataclasses import dataclass

from nextprobe.formats.inventory.cells import PROFILE_KINDS
from nextprobe.formats.inventory.headers import FIELDS, Layout, detect_layout
from nextprobe.formats.inventory.results import ColumnReading, InventoryOptions, name_columns
from nextprobe.formats.tables import Table, header_key
from nextprobe.problems import InvalidInput, quoted

_MOST_LABELS = 100
_LONGEST_LABEL_NAME = 200
_TARGETS = {header_key(name): name for name in (*FIELDS, "label", "ignore")}


@dataclass(slots=True)
class Plan:
    layout: Layout
    fields: dict[str, list[int]]
    """The columns of each field. In each row, the first one that is filled counts."""
    labels: dict[str, int]

    def readings(self, table: Table) -> list[ColumnReading]:
        read_as = dict.fromkeys(self.labels.values(), "label")
        read_as |= {at: name for name, columns in self.fields.items() for at in columns}
        read_as[self.fields["id"][0]] = "id"
        return [
            ColumnReading(header, read_as.get(position, "ignore"))
            for position, header in enumerate(table.headers)
            if header or any(table.cells(position))
        ]


def plan_columns(table: Table, options: InventoryOptions) -> Plan:
    keys = [header_key(header) for header in table.headers]
    layout = detect_layout(frozenset(keys), table.cells(keys.index("id")) if "id" in keys else [])
    chosen = _chosen_by_hand(table, keys, options)
    free: dict[str, list[int]] = {}
    for position, key in enumerate(keys):
        if key and position not in chosen:
            free.setdefault(key, []).append(position)

    fields = _recognised(table, layout, free)
    for target in FIELDS:
        if columns := [position for position, name in chosen.items() if name == target]:
            fields[target] = [_only(table, columns, target)]
    _settle_id_and_address(table, fields)

    taken = {position for columns in fields.values() for position in columns}
    spare = [
        position
        for position, key in enumerate(keys)
        if chosen.get(position) == "label"
        or (
            key in free
            and position not in taken
            and (layout.host_labels is None or key in layout.host_labels)
        )
    ]
    return Plan(layout, fields, _name_labels(table, spare))


def _chosen_by_hand(table: Table, keys: list[str], options: InventoryOptions) -> dict[int, str]:
    chosen: dict[int, str] = {}
    for header, target in options.columns.items():
        if header_key(target) not in _TARGETS:
            raise InvalidInput(
                f"map: {quoted(target)} is not a field; use {', '.join(_TARGETS.values())}"
            )
        wanted = header_key(header)
        positions = [at for at, text in enumerate(table.headers) if text == header] or [
            at for at, key in enumerate(keys) if key == wanted
        ]
        if not positions:
            raise InvalidInput(
                f"map: there is no column {quoted(header)}; "
                f"the header starts with {name_columns(table.headers)}"
            )
        chosen |= dict.fromkeys(positions, _TARGETS[header_key(target)])
    return chosen


def _recognised(table: Table, layout: Layout, free: dict[str, list[int]]) -> dict[str, list[int]]:
    fields = {}
    for name, keys in {"id": layout.ids, "address": layout.addresses, **layout.others}.items():
        present = [key for key in keys if key in free]
        # A tool leaves some of its columns blank. In a plain table, a blank id is a mistake.
        usable = present if layout.name and name in ("id", "address") else present[:1]
        if usable:
            fields[name] = [_only(table, free[key], name) for key in usable]

    def words(name: str) -> set[str]:
        return {cell.casefold() for cell in set(table.cells(fields[name][0])) if cell}

    # These are everyday words too: a kind of asset, the shape of a virtual machine.
    if "kind" in fields and words("kind").isdisjoint(PROFILE_KINDS):
        del fields["kind"]
    if "q" not in fields:
        fields.pop("step", None)
    if not ("scale" in fields and "shape" in fields) and "kind" not in fields:
        fields.pop("scale", None)
        fields.pop("shape", None)
    if "labels" in fields and not table.grid.is_export:
        cells = words("labels")
        if cells and not any(cell.startswith("{") for cell in cells):
            del fields["labels"]
    return fields


def _settle_id_and_address(table: Table, fields: dict[str, list[int]]) -> None:
    if "id" not in fields:
        if "address" not in fields:
            raise InvalidInput(
                f"no column names the components among the {name_columns(table.headers)}; "
                "head one with id, or choose it with map=HEADER=id"
            )
        fields["id"] = fields["address"]
    addresses = fields.pop("address", [])
    if addresses and addresses[0] != fields["id"][0]:
        fields["address"] = addresses


def _only(table: Table, columns: list[int], name: str) -> int:
    if len(columns) > 1:
        headers = name_columns([table.headers[position] for position in columns])
        raise InvalidInput(f"the {headers} would each be read as {name}; rename or remove one")
    return columns[0]


def _name_labels(table: Table, positions: list[int]) -> dict[str, int]:
    filled = [position for position in positions if any(table.columns[position])]
    if len(filled) > _MOST_LABELS:
        raise InvalidInput(
            f"{len(filled)} columns would become labels, and a component has at most "
            f"{_MOST_LABELS}; remove some, or leave them out with map=HEADER=ignore"
        )
    labels: dict[str, int] = {}
    for position in positions:
        name = "_".join(table.headers[position].lower().split())[:_LONGEST_LABEL_NAME]
        if not name or name in labels:
            name = f"{name[: _LONGEST_LABEL_NAME - 5] or 'column'}_{position + 1}"
        labels[name] = position
    return labels
