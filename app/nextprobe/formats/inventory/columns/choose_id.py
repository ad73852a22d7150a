"""Chooses the column that names the components.

The first of a layout's headers counts unless its cells speak against it. An id carries a
component's history, so the same kind of file must give the same ids from night to night.
"""

from nextprobe.formats.inventory.columns.bystanders import (
    holds_people,
    is_hypervisor,
    sounds_like_hypervisors,
)
from nextprobe.formats.inventory.columns.headers import OWN_ID_HEADERS, Layout
from nextprobe.formats.inventory.columns.hints import NAMING, OWN, Hint, is_own
from nextprobe.formats.inventory.columns.shapes import HOST_NAME, ONE_WORD, Column, Shape
from nextprobe.formats.inventory.results import map_option, name_columns, passed_over
from nextprobe.problems import InvalidInput

_MOSTLY_DISTINCT = 0.8


def choose_id(columns: list[Column], layout: Layout) -> tuple[Column | None, list[str]]:
    """The column, with notes on those passed over. None if the address has to stand in."""
    known = [column for key in layout.ids for column in columns if column.key == key]
    if known and (layout.lists_findings or not known[0].table.row_numbers):
        return known[0], []
    known = [column for column in known if column.values or column.key in OWN_ID_HEADERS] or known
    names = name_columns_of(columns, layout)
    if known and not _objection(known[0], names, columns, layout):
        return known[0], _row_number_warning(known[0], names)

    candidates = list(dict.fromkeys([*names, *(c for c in known if not c.holds_ips)]))
    objections = {c: _objection(c, names, columns, layout) for c in (*known[:1], *candidates)}
    chosen = next((c for c in candidates if not objections[c]), None)
    notes = [passed_over(c.header, "id", objections[c]) for c in known[:1]]
    if chosen is None and (chosen := _by_cells([c for c in columns if c not in objections])):
        notes.append(f'Column "{chosen.header}" was read as the id, going by its cells.')
    return chosen, notes


def name_columns_of(columns: list[Column], layout: Layout) -> list[Column]:
    """Those whose header and cells both say that they name machines, the likeliest first."""

    def rank(column: Column) -> tuple[bool, bool, int]:
        place = layout.ids.index(column.key) if column.key in layout.ids else len(layout.ids)
        is_guest = Hint.GUEST in column.hints and Hint.DNS not in column.hints
        return not is_guest, bool(column.hints & (Hint.PUBLIC | Hint.FURTHER | Hint.DNS)), place

    return sorted(filter(_names_machines, columns), key=rank)


def _names_machines(column: Column) -> bool:
    hints = column.hints
    if not (is_own(hints) and hints & NAMING) or hints & (Hint.IP | Hint.ADDRESS):
        return False
    if column.mostly(HOST_NAME):
        return True
    is_varied = column.variety >= _MOSTLY_DISTINCT and not column.holds_kinds
    if hints & (Hint.NAME | Hint.GUEST):
        return column.mostly(ONE_WORD | Shape.TEXT) and (is_varied or Hint.NAME in hints)
    return column.mostly(ONE_WORD) and (is_varied or Hint.HOST in hints)


def _objection(column: Column, names: list[Column], columns: list[Column], layout: Layout) -> str:
    """Why the column does not name the components. Empty if it does."""
    others = [other for other in names if other is not column]
    machines = [other for other in others if other.hints != Hint.NAME and other.mostly(ONE_WORD)]
    has_ips = any(other.holds_ips for other in columns)
    if column.mostly(Shape.NUMBER):
        hosts = machines or [c for c in (*others, *_unworded(columns)) if c.mostly(HOST_NAME)]
        has_names = hosts or (_counts_rows(column) and any(c.mostly(ONE_WORD) for c in others))
        return "it holds only numbers" if has_names and not _has_address(columns, layout) else ""
    if column.key in OWN_ID_HEADERS:
        return ""
    if (machines or has_ips) and holds_people(column, columns):
        return "it holds people"
    if any(is_hypervisor(column, guests, columns) for guests in _guests(column, others, columns)):
        return "it names the machines that the components run on"
    if machines and not column.mostly(HOST_NAME) and column.variety_among(machines[0]) < 1:
        return f'several machines in "{machines[0].header}" share its values'
    if Hint.ADDRESS in column.hints and column.mostly(Shape.TEXT | Shape.CODE | Shape.MAIL):
        return "its cells are no network addresses" if others or has_ips else ""
    return ""


def _has_address(columns: list[Column], layout: Layout) -> bool:
    """With an address beside it, a number is a usable id. In JSON it is a database's own."""
    shapes = ONE_WORD | Shape.IP | Shape.URL
    has_one = any(column.key in layout.addresses and column.mostly(shapes) for column in columns)
    return has_one and columns[0].table.grid.format != "json"


def _guests(column: Column, names: list[Column], columns: list[Column]) -> list[Column]:
    """The columns that could name machines which run on those in `column`."""
    guests = [other for other in names if Hint.GUEST in other.hints or other.hints == Hint.NAME]
    distinct = [c for c in (*names, *_unworded(columns)) if c.variety == 1 and c.mostly(HOST_NAME)]
    if column.variety < 1:
        return guests + distinct
    is_likely = sounds_like_hypervisors(column)
    return guests + [other for other in distinct if is_likely and other.position < column.position]


def _unworded(columns: list[Column]) -> list[Column]:
    """Those with a header that does not rule out a machine's name."""
    return [c for c in columns if Hint.UNKNOWN in c.hints and not c.hints & ~(OWN | Hint.UNKNOWN)]


def _by_cells(columns: list[Column]) -> Column | None:
    """For headers in an unknown language, and files without any."""
    has_ips = any(column.holds_ips for column in columns)
    candidates = _unworded(columns)
    for shapes in (Shape.DOTTED | Shape.URL, Shape.SHORT):
        found = [c for c in candidates if c.mostly(shapes) and c.variety >= _MOSTLY_DISTINCT]
        found = [c for c in found if c is found[0] or not c.resembles(found[0])]
        if len(found) > 1 and not has_ips:
            raise InvalidInput(
                f"the {name_columns([column.header for column in found])} could each name the "
                "components; choose one with map=HEADER=id"
            )
        if found:
            return found[0]
    first = (c for c in candidates if c.position == 0 and c.mostly(ONE_WORD) and c.variety == 1)
    if has_ips:
        return next(first, None)
    lone = (
        c for c in columns if c.mostly(Shape.DOTTED | Shape.URL | Shape.NETWORK) and c.variety == 1
    )
    return next((column for column in lone if column.position == 0), None)


def _counts_rows(column: Column) -> bool:
    start = column.sample[:20]
    return len(start) > 1 and start == [str(number + 1) for number in range(len(start))]


def _row_number_warning(column: Column, names: list[Column]) -> list[str]:
    if not (names and _counts_rows(column)):
        return []
    return [
        f'Column "{column.header}" is the id, and counts 1, 2, 3. If the next export may number '
        f"its rows anew, use {map_option(names[0].header, 'id')}."
    ]
