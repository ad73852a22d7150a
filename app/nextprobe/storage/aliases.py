"""The other names and addresses of components."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple, TypeAlias

from nextprobe.storage.tables.names import aliases
from nextprobe.storage.transaction import Transaction, as_columns, as_rows

_INSERTED_AT_ONCE = 8192


class Alias(NamedTuple):
    text: str
    """As written."""
    name: str
    """As matched."""
    inferred: bool
    """An import took it from a file's further addresses and names, so a later one may drop it."""


Aliases: TypeAlias = tuple[Alias, ...]


def load(db: Transaction, rows: Iterable[int]) -> dict[int, Aliases]:
    """By component. Those that have none are left out."""
    if not db.rows("SELECT 1 FROM aliases LIMIT 1"):
        return {}
    sql = (
        "SELECT component, position, alias, name, inferred FROM given CROSS JOIN aliases a"
        " WHERE a.component = given.key"
    )
    found: dict[int, Aliases] = {}
    for row, _, text, name, inferred in sorted(db.look_up("key", as_rows(rows), sql)):
        found[row] = (*found.get(row, ()), Alias(text, name, bool(inferred)))
    return found


def insert(db: Transaction, by_row: Mapping[int, Aliases]) -> None:
    """For components that have none yet."""
    entries = (
        (row, position, *alias)
        for row, each in by_row.items()
        for position, alias in enumerate(each)
    )
    while some := list(islice(entries, _INSERTED_AT_ONCE)):
        db.insert(aliases, as_columns(aliases.columns.keys(), some))


def replace(db: Transaction, by_row: Mapping[int, Aliases]) -> None:
    if by_row:
        db.run_many("DELETE FROM aliases WHERE component = ?", as_rows(by_row))
        insert(db, by_row)
