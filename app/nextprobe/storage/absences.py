"""Which components an import retired, as against those that a person did."""

from collections.abc import Sequence

from nextprobe.storage.tables.names import absences
from nextprobe.storage.transaction import Transaction, as_rows


def among(db: Transaction, rows: Sequence[int]) -> list[int]:
    sql = "SELECT component FROM given CROSS JOIN absences a WHERE a.component = given.key"
    return [row for (row,) in db.look_up("key", as_rows(rows), sql)]


def add(db: Transaction, rows: Sequence[int]) -> None:
    if rows:
        db.insert(absences, {"component": rows})


def remove(db: Transaction, rows: Sequence[int]) -> None:
    if rows:
        db.run_many("DELETE FROM absences WHERE component = ?", as_rows(rows))
