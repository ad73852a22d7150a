"""Finds components by the canonical spelling of their ids and addresses, through the indexes."""

from collections.abc import Iterable
from typing import NamedTuple

from nextprobe.storage.transaction import Transaction, as_rows

# One seek for each length. DISTINCT would read the entry of every network.
_PREFIX_LENGTHS = """
WITH RECURSIVE lengths(bits) AS (
    SELECT min(prefix_length) FROM components WHERE prefix_length IS NOT NULL
    UNION ALL
    SELECT (
        SELECT min(prefix_length) FROM components
        WHERE prefix_length IS NOT NULL AND prefix_length > bits
    ) FROM lengths WHERE bits IS NOT NULL
)
SELECT bits FROM lengths WHERE bits IS NOT NULL
"""


class Match(NamedTuple):
    name: str
    pool: int
    component: int


def by_address(db: Transaction, names: Iterable[str]) -> list[Match]:
    return _by(db, "address_key", names)


def by_id(db: Transaction, names: Iterable[str]) -> list[Match]:
    """Leaves out the components whose address has the same name."""
    return _by(db, "id_key", names)


def prefix_lengths(db: Transaction) -> list[int]:
    """Of the components that are networks."""
    return [bits for (bits,) in db.rows(_PREFIX_LENGTHS)]


def _by(db: Transaction, column: str, names: Iterable[str]) -> list[Match]:
    sql = (
        "SELECT given.name, c.pool, c.key FROM given CROSS JOIN components c"
        f" WHERE c.{column} = given.name"
    )
    return list(map(Match._make, db.look_up("name", as_rows(names), sql)))
