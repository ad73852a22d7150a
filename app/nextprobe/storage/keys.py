"""API keys. Only a hash of each token is kept."""

import json
from typing import NamedTuple

from sqlalchemy import insert, select, update

from nextprobe.storage import tables
from nextprobe.storage.transaction import Transaction


class Key(NamedTuple):
    id: int
    name: str
    role: str
    pools: frozenset[str] | None
    token_hash: str
    created_at: float
    revoked_at: float | None


def load(db: Transaction) -> list[Key]:
    rows = db.execute(select(tables.api_keys).order_by(tables.api_keys.c.id)).mappings()
    return [
        Key(**{**row, "pools": frozenset(json.loads(row["pools"])) if row["pools"] else None})
        for row in rows
    ]


def create(
    db: Transaction, name: str, role: str, pools: frozenset[str] | None, token_hash: str, now: float
) -> Key:
    listed = None if pools is None else json.dumps(sorted(pools))
    statement = insert(tables.api_keys).values(
        name=name, role=role, pools=listed, token_hash=token_hash, created_at=now
    )
    key_id = db.execute(statement.returning(tables.api_keys.c.id)).scalar_one()
    return Key(key_id, name, role, pools, token_hash, now, None)


def revoke(db: Transaction, key_id: int, now: float) -> None:
    db.execute(update(tables.api_keys).where(tables.api_keys.c.id == key_id).values(revoked_at=now))
