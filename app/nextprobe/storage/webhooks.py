"""Where events are sent, and how sending to each place is going."""

import json
from dataclasses import asdict, dataclass, field

from sqlalchemy import ColumnElement, delete, insert, select, update

from nextprobe.storage.tables.notifications import webhooks
from nextprobe.storage.transaction import Transaction

_LISTS = ("types", "pools")
_PROGRESS = ("due_at", "claim", "failures", "quiet_for", "delivered_at", "failing_since", "error")


@dataclass
class Webhook:
    """Each field is a column. One that is not stored yet has no id."""

    name: str | None
    url: str = field(repr=False)
    secret: str | None = field(repr=False)  # None where messages go through Apprise
    types: list[str] | None
    pools: list[str] | None
    old_news: bool
    created_at: float
    due_at: float = 0.0  # the end of a back-off, of a quiet time, or of the claim
    claim: str | None = None  # names the round of sending that is under way
    failures: int = 0  # rounds in a row
    quiet_for: float = 0.0  # seconds after the last message for people
    delivered_at: float | None = None
    failing_since: float | None = None
    error: str | None = None
    id: int = 0


def load(db: Transaction, *conditions: ColumnElement[bool]) -> list[Webhook]:
    found = []
    for row in db.execute(select(webhooks).where(*conditions).order_by(webhooks.c.id)).mappings():
        lists = {name: row[name] and json.loads(row[name]) for name in _LISTS}
        found.append(Webhook(**{**row, **lists}))
    return found


def find(db: Transaction, webhook_id: int) -> Webhook | None:
    return next(iter(load(db, webhooks.c.id == webhook_id)), None)


def failing(db: Transaction) -> list[Webhook]:
    return load(db, webhooks.c.failing_since.is_not(None))


def create(db: Transaction, webhook: Webhook) -> None:
    """Gives it its id."""
    values = asdict(webhook)
    del values["id"]
    values |= {name: values[name] and json.dumps(values[name]) for name in _LISTS}
    statement = insert(webhooks).values(values).returning(webhooks.c.id)
    webhook.id = db.execute(statement).scalar_one()


def save(db: Transaction, webhook: Webhook) -> None:
    """Only how sending is going. The rest never changes."""
    values = {name: getattr(webhook, name) for name in _PROGRESS}
    db.execute(update(webhooks).where(webhooks.c.id == webhook.id).values(values))


def remove(db: Transaction, webhook_id: int) -> None:
    db.execute(delete(webhooks).where(webhooks.c.id == webhook_id))
