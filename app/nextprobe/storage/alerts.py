"""Each component's newest alerts."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import delete

from nextprobe.storage import tables
from nextprobe.storage.transaction import Transaction, as_columns, as_rows, column_list

Stamp = tuple[float, str]
"""An alert's time and fingerprint, which name it and give it a place in time."""


class StoredAlert(NamedTuple):
    """Each field is a column."""

    component: int
    raised_at: float
    fingerprint: str
    source: str
    severity: int
    title: str


def insert(db: Transaction, alerts: Iterable[StoredAlert]) -> None:
    if rows := list(alerts):
        db.insert(tables.alerts, as_columns(StoredAlert._fields, rows))


def remove(db: Transaction, alerts: Iterable[tuple[int, str]]) -> None:
    """Each is a component and a fingerprint."""
    db.run_many("DELETE FROM alerts WHERE component = ? AND fingerprint = ?", alerts)


def stamps(db: Transaction, keys: Iterable[int]) -> dict[int, list[Stamp]]:
    """By component, in no order."""
    rows = db.look_up(
        "component",
        as_rows(keys),
        "SELECT a.component, a.raised_at, a.fingerprint FROM given CROSS JOIN alerts a"
        " WHERE a.component = given.component",
    )
    found = defaultdict(list)
    for key, raised_at, fingerprint in rows:
        found[key].append((raised_at, fingerprint))
    return found


def newest(db: Transaction, component_id: str) -> list[StoredAlert]:
    rows = db.rows(
        f"SELECT {column_list(StoredAlert._fields)} FROM alerts"
        " WHERE component = (SELECT key FROM components WHERE id = ?)"
        " ORDER BY raised_at DESC, fingerprint DESC",
        component_id,
    )
    return list(map(StoredAlert._make, rows))


def prune(db: Transaction, keys: range, cutoff: float) -> int:
    alerts = tables.alerts.c
    old = alerts.component.between(keys[0], keys[-1]) & (alerts.raised_at < cutoff)
    return db.execute(delete(tables.alerts).where(old)).rowcount
