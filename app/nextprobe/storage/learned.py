"""The records of what each pool has learned."""

from collections.abc import Collection, Mapping

from nextprobe.scheduling.state.knowledge import Topic
from nextprobe.storage.transaction import Transaction

_COLUMNS = "l.pool, l.kind, l.name, l.record"


def load(db: Transaction, topics: Collection[Topic] | None = None) -> dict[Topic, bytes]:
    if topics is None:
        rows = db.rows(f"SELECT {_COLUMNS} FROM learned l")
    else:
        rows = db.look_up(
            "pool, kind, name",
            list(topics),
            f"SELECT {_COLUMNS} FROM given CROSS JOIN learned l"
            " WHERE l.pool = given.pool AND l.kind = given.kind AND l.name = given.name",
        )
    return {Topic(pool, kind, name): bytes(record) for pool, kind, name, record in rows}


def save(db: Transaction, records: Mapping[Topic, bytes]) -> None:
    db.run_many(
        "INSERT INTO learned (pool, kind, name, record) VALUES (?, ?, ?, ?)"
        " ON CONFLICT (pool, kind, name) DO UPDATE SET record = excluded.record",
        [(*topic, record) for topic, record in records.items()],
    )
