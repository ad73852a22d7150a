"""Column types and references that several tables use."""

from sqlalchemy import (
    BigInteger,
    Column,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Text,
    text,
)

metadata = MetaData()

# SQLite makes only an INTEGER key the row's own address.
SERIAL = BigInteger().with_variant(Integer, "sqlite")
# Byte order, so that both databases and Python sort ids alike.
SORTED = Text().with_variant(Text(collation="C"), "postgresql")


def pool_reference(primary_key: bool = False) -> Column[int]:
    target = ForeignKey("pools.id", ondelete="CASCADE")
    return Column("pool", Integer, target, primary_key=primary_key, nullable=False)


def component_reference(primary_key: bool = False) -> Column[int]:
    target = ForeignKey("components.key", ondelete="CASCADE")
    return Column("component", Integer, target, primary_key=primary_key, nullable=False)


def partial_index(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    condition = text(where)
    return Index(name, *columns, unique=unique, sqlite_where=condition, postgresql_where=condition)
