"""Findings. A component has at most one that is open."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import delete, exists

from nextprobe.storage import tables
from nextprobe.storage.tables.history import silences
from nextprobe.storage.transaction import Row, Transaction, as_columns, as_rows, column_list

_findings, _components = tables.findings.c, tables.components.c

# One spelling, so that a search can look for a member as plain text.
encode_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


@dataclass
class Evidence:
    indicator: str
    sensor: str | None
    detail: str | None
    first_seen_at: float
    last_seen_at: float
    named: bool  # False where the sensor stands in for an indicator
    other_details: list[str] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Finding:
    """Each field is a column. One that is not stored yet has no id."""

    component: int
    began_after: float | None
    detected_at: float
    last_seen_at: float
    sightings: int = 0
    sensor: str | None = None
    detail: str | None = None
    proposed_ports: str | None = None
    opened_at: float | None = None
    old_news: bool = False
    version: int = 1
    cleared_at: float | None = None
    acknowledged_at: float | None = None
    acknowledged_by: str | None = None
    acknowledged_version: int | None = None
    closed_at: float | None = None
    closed_by: str | None = None
    note: str | None = None
    resolution: str | None = None
    until: float | None = None
    replaced_ports: str | None = None
    repaired_at: float | None = None
    evidence: list[Evidence] = field(default_factory=list)
    id: int = 0


class Host(NamedTuple):
    """What is shown of a finding's component. Each field is a column of `components`."""

    id: str
    pool: int
    address: str
    cost: float
    group: str | None
    labels: str | None


COLUMNS = tuple(each.name for each in fields(Finding))
_plain_values = attrgetter(*COLUMNS[:-2])
_OF_GIVEN = (
    f"SELECT {column_list(COLUMNS, 'f')} FROM given CROSS JOIN findings f"
    " WHERE f.component = given.component AND f.closed_at"
)


def from_row(row: Sequence[Any]) -> Finding:
    finding = Finding(*row)
    finding.old_news = bool(finding.old_news)
    finding.evidence = [Evidence(**item) for item in json.loads(row[-2])]
    return finding


def open_for(
    db: Transaction, keys: Iterable[int], *, only_uncleared: bool = False
) -> dict[int, Finding]:
    also = " AND f.cleared_at IS NULL" if only_uncleared else ""
    rows = db.look_up("component", as_rows(keys), f"{_OF_GIVEN} IS NULL{also}")
    return {row[0]: from_row(row) for row in rows}


def closed_for(db: Transaction, keys: Iterable[int]) -> dict[int, list[Finding]]:
    found: dict[int, list[Finding]] = {}
    for row in db.look_up("component", as_rows(keys), f"{_OF_GIVEN} IS NOT NULL"):
        found.setdefault(row[0], []).append(from_row(row))
    return found


def open_ids(db: Transaction, keys: Iterable[int]) -> dict[str, int]:
    """The id of each open finding, by the id of its component."""
    sql = (
        "SELECT c.id, f.id FROM given CROSS JOIN findings f CROSS JOIN components c"
        " WHERE f.component = given.component AND f.closed_at IS NULL AND c.key = f.component"
    )
    return dict(db.look_up("component", as_rows(keys), sql))


def last_seen(db: Transaction, keys: Iterable[int]) -> dict[int, float]:
    """The time of each component's newest hit, in any finding."""
    sql = (
        "SELECT f.component, max(f.last_seen_at) FROM given CROSS JOIN findings f"
        " WHERE f.component = given.component GROUP BY f.component"
    )
    return dict(db.look_up("component", as_rows(keys), sql))


def hosts(db: Transaction, keys: Iterable[int]) -> dict[int, Host]:
    sql = (
        f"SELECT c.key, {column_list(Host._fields, 'c')} FROM given CROSS JOIN components c"
        " WHERE c.key = given.component"
    )
    return {row[0]: Host._make(row[1:]) for row in db.look_up("component", as_rows(keys), sql)}


def save(db: Transaction, findings: Collection[Finding]) -> None:
    """Gives each new one its id."""
    columns = (*COLUMNS[:-1], "first_indicator")
    if stored := [(*_as_row(finding)[1:], finding.id) for finding in findings if finding.id]:
        db.update(tables.findings, columns[1:], stored)
    if new := [finding for finding in findings if not finding.id]:
        db.insert(tables.findings, as_columns(columns, map(_as_row, new)))
        # Writers take turns, so the highest ids are these.
        ids = db.rows("SELECT id FROM findings ORDER BY id DESC LIMIT ?", len(new))
        for finding, (finding_id,) in zip(new, reversed(ids), strict=True):
            finding.id = finding_id


def _as_row(finding: Finding) -> Row:
    evidence = encode_json([vars(item) for item in finding.evidence])
    return (*_plain_values(finding), evidence, finding.evidence[0].indicator)


def prune(db: Transaction, keys: range, cutoff: float) -> int:
    """Delete findings that were closed before the cutoff, unless they still silence something."""
    old = _findings.component.between(keys[0], keys[-1]) & (_findings.closed_at < cutoff)
    silencing = exists().where(
        silences.c.finding == _findings.id, _findings.until.is_(None) | (_findings.until >= cutoff)
    )
    return db.execute(delete(tables.findings).where(old, ~silencing)).rowcount
