"""The pools whose `pool.silent` event has had no `pool.resumed` yet."""

from nextprobe.storage.transaction import Transaction


def load(db: Transaction) -> dict[int, float | None]:
    """By pool id, the time of the last report before the silence."""
    return dict(db.rows("SELECT pool, last_report_at FROM silent_pools"))


def add(db: Transaction, pool: int, last_report_at: float | None) -> None:
    db.run("INSERT INTO silent_pools (pool, last_report_at) VALUES (?, ?)", pool, last_report_at)


def remove(db: Transaction, pool: int) -> None:
    db.run("DELETE FROM silent_pools WHERE pool = ?", pool)
