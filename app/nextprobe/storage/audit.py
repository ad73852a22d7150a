"""The log of administrative changes."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sqlalchemy import insert, select

from nextprobe.storage import tables
from nextprobe.storage.transaction import Transaction


class Entry(NamedTuple):
    at: float
    actor: str
    action: str
    pool: str | None
    target: str | None
    detail: Mapping[str, Any]
    id: int | None = None


def append(db: Transaction, entry: Entry) -> None:
    values = entry._asdict() | {"detail": json.dumps(entry.detail)}
    del values["id"]
    db.execute(insert(tables.audit).values(values))


def newest(
    db: Transaction, pools: Collection[str] | None, limit: int, before: int | None
) -> list[Entry]:
    query = select(tables.audit).order_by(tables.audit.c.id.desc()).limit(limit)
    if pools is not None:
        query = query.where(tables.audit.c.pool.in_(list(pools)))
    if before is not None:
        query = query.where(tables.audit.c.id < before)
    rows = db.execute(query).mappings()
    return [Entry(**{**row, "detail": json.loads(row["detail"])}) for row in rows]
