"""Reads the fleet from the database: all of it, or what some commits touched."""

from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.storage import arms, learned, pools
from nextprobe.storage.journal import Touched
from nextprobe.storage.transaction import Transaction


def load_fleet(db: Transaction) -> Fleet:
    fleet = Fleet(arms.key_limit(db))
    stored = pools.load_pools(db)
    fleet.apply(
        Changes(pools={**stored}, usage=pools.load_usage(db, stored), learned=learned.load(db))
    )
    for part, labels in arms.load_all(db):
        fleet.apply(Changes(arms=[part], labels=[labels]))
    return fleet


def load_changes(db: Transaction, touched: Touched) -> Changes:
    changed_pools = pools.load_pools(db, touched.pools) if touched.pools else {}
    parts = list(arms.load(db, touched.component_keys()))
    return Changes(
        arms=[part for part, _ in parts],
        labels=[labels for _, labels in parts],
        pools={pool_id: changed_pools.get(pool_id) for pool_id in touched.pools},
        usage=pools.load_usage(db, touched.usage),
        learned=learned.load(db, touched.learned),
    )
