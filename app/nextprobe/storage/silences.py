"""Silences: indicators that open no finding on one component. Each comes from a closed finding."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import delete, select

from nextprobe.storage import tables
from nextprobe.storage.tables.history import silences
from nextprobe.storage.transaction import Transaction, as_columns

_findings, _components = tables.findings.c, tables.components.c


class Silence(NamedTuple):
    id: int
    finding: int
    indicator: str
    component: str
    pool: int
    resolution: str
    until: float | None
    created_at: float
    created_by: str
    note: str | None


def add(db: Transaction, new: Sequence[tuple[int, int, str]]) -> None:
    """Each is a component's key, a finding's id and an indicator."""
    if new:
        db.insert(silences, as_columns(("component", "finding", "indicator"), new))


def in_force(db: Transaction, keys: Iterable[int], at: float) -> dict[int, set[str]]:
    """The silenced indicators of each component that has any."""
    found: dict[int, set[str]] = {}
    for key, indicator in db.look_up(
        "component, at",
        [(key, at) for key in keys],
        "SELECT s.component, s.indicator FROM given CROSS JOIN silences s CROSS JOIN findings f"
        " WHERE s.component = given.component AND f.id = s.finding"
        " AND (f.until IS NULL OR f.until > given.at)",
    ):
        found.setdefault(key, set()).add(indicator)
    return found


def search(
    db: Transaction,
    pools: Collection[int],
    at: float,
    limit: int,
    *,
    component: int | None = None,
    silence_id: int | None = None,
    before: int | None = None,
) -> list[Silence]:
    """Those in force, newest first."""
    query = (
        select(
            *silences.c["id", "finding", "indicator"],
            *_components["id", "pool"],
            *_findings["resolution", "until", "closed_at", "closed_by", "note"],
        )
        .join_from(silences, tables.findings)
        .join(tables.components, _components.key == silences.c.component)
        .where(_components.pool.in_(list(pools)))
        .where(_findings.until.is_(None) | (_findings.until > at))
    )
    if component is not None:
        query = query.where(silences.c.component == component)
    if silence_id is not None:
        query = query.where(silences.c.id == silence_id)
    if before is not None:
        query = query.where(silences.c.id < before)
    return list(map(Silence._make, db.execute(query.order_by(silences.c.id.desc()).limit(limit))))


def remove(db: Transaction, silence_id: int) -> None:
    db.execute(delete(silences).where(silences.c.id == silence_id))


def remove_of_finding(db: Transaction, finding_id: int) -> None:
    db.execute(delete(silences).where(silences.c.finding == finding_id))
