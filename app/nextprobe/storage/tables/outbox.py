"""The feed of events."""

from sqlalchemy import Boolean, Column, Double, ForeignKey, Index, Integer, Table, Text

from nextprobe.storage.tables.common import SERIAL, metadata

events = Table(
    "events",
    metadata,
    Column("id", SERIAL, primary_key=True),
    Column("type", Text, nullable=False),
    Column("at", Double, nullable=False),
    # Not by name: a later pool of the same name may be another team's.
    Column("pool", Integer, ForeignKey("pools.id", ondelete="SET NULL")),
    Column("pool_name", Text, nullable=False),
    Column("data", Text, nullable=False),  # JSON
    Column("old_news", Boolean, nullable=False),
    Index("events_by_pool", "pool", "id"),
    sqlite_autoincrement=True,
)
