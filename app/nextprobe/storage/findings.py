"""Findings. A component has at most one that is open."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from sqlalchemy import delete, func, select

from nextprobe.storage import tables
from nextprobe.storage.transaction import Transaction, as_columns, as_rows, column_list

_findings, _components = tables.findings.c, tables.components.c


class Finding(NamedTuple):
    """Each field is a column. One that is not stored yet has no id."""

    component: int
    began_after: float | None
    detected_at: float
    last_seen_at: float
    sightings: int = 1
    sensor: str | None = None
    detail: str | None = None
    proposed_ports: str | None = None
    closed_at: float | None = None
    closed_by: str | None = None
    note: str | None = None
    id: int | None = None


class Located(NamedTuple):
    finding: Finding
    component_id: str
    pool: int


def open_for(db: Transaction, keys: Iterable[int]) -> dict[int, Finding]:
    rows = db.look_up(
        "component",
        as_rows(keys),
        f"SELECT {column_list(Finding._fields, 'f')} FROM given CROSS JOIN findings f"
        " WHERE f.component = given.component AND f.closed_at IS NULL",
    )
    return {row[0]: Finding._make(row) for row in rows}


def last_seen(db: Transaction, keys: Iterable[int]) -> dict[int, float]:
    """The time of each component's newest sighting, in any finding."""
    sql = (
        "SELECT f.component, max(f.last_seen_at) FROM given CROSS JOIN findings f"
        " WHERE f.component = given.component GROUP BY f.component"
    )
    return dict(db.look_up("component", as_rows(keys), sql))


def save(db: Transaction, findings: Collection[Finding]) -> None:
    columns = Finding._fields[:-1]
    if stored := [finding[1:] for finding in findings if finding.id is not None]:
        db.update(tables.findings, columns[1:], stored)
    if new := [finding[:-1] for finding in findings if finding.id is None]:
        db.insert(tables.findings, as_columns(columns, new))


def search(
    db: Transaction,
    pools: Collection[int],
    limit: int,
    *,
    is_open: bool | None = None,
    component: int | None = None,
    finding_id: int | None = None,
    before: int | None = None,
) -> list[Located]:
    """Newest first."""
    query = (
        select(*_findings[Finding._fields], _components.id, _components.pool)
        .join_from(tables.findings, tables.components)
        .where(_components.pool.in_(list(pools)))
    )
    if is_open is not None:
        is_null = _findings.closed_at.is_(None)
        query = query.where(is_null if is_open else ~is_null)
    if component is not None:
        query = query.where(_findings.component == component)
    if finding_id is not None:
        query = query.where(_findings.id == finding_id)
    if before is not None:
        query = query.where(_findings.id < before)
    rows: Iterable[Any] = db.execute(query.order_by(_findings.id.desc()).limit(limit))
    return [Located(Finding._make(finding), name, pool) for *finding, name, pool in rows]


def count_open(db: Transaction, pool: int) -> int:
    query = (
        select(func.count())
        .select_from(tables.findings.join(tables.components))
        .where(_findings.closed_at.is_(None), _components.pool == pool)
    )
    count: int = db.execute(query).scalar_one()
    return count


def prune(db: Transaction, keys: range, cutoff: float) -> int:
    """Delete findings that were closed before the cutoff."""
    old = _findings.component.between(keys[0], keys[-1]) & (_findings.closed_at < cutoff)
    return db.execute(delete(tables.findings).where(old)).rowcount
