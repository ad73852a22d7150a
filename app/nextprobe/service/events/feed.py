"""Adds events, in the transaction of their cause, and reads them back in order."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from pydantic_core import to_json

from nextprobe.problems import InvalidInput
from nextprobe.scheduling.pools import Pool
from nextprobe.schemas.events import Event, EventPage, EventType
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.storage import deliveries, events
from nextprobe.units import to_datetime

_CURSOR = re.compile(r"[0-9]{0,18}")


class NewEvent(NamedTuple):
    type: EventType
    pool: Pool
    data: object  # a model, or a dictionary
    old_news: bool = False


def add_events(write: Write, new: Iterable[NewEvent]) -> None:
    rows = [
        events.Event(kind, write.now, pool.id, pool.name, to_json(data).decode(), old_news)
        for kind, pool, data, old_news in new
    ]
    events.append(write.db, rows)
    deliveries.queue_newest(write.db, len(rows))


def list_events(
    store: Store, caller: Caller, pool: str | None, after: str, limit: int
) -> EventPage:
    if not _CURSOR.fullmatch(after):
        raise InvalidInput("after: is not the `cursor` of an earlier page, or an event's id")
    with store.read() as fleet:
        pools = [each.id for each in caller.named_or_all_pools(fleet, pool)]
    wanted = None if pool is None and caller.pools is None else pools
    with store.database.read() as db:
        found, has_more = events.following(db, int(after or 0), wanted, limit)
    items = list(map(describe_event, found))
    cursor = str(items[-1].id) if items else after or "0"
    return EventPage(items=items, next=cursor if has_more else None, cursor=cursor)


def describe_event(event: events.Event) -> Event:
    return Event(
        id=event.id,
        type=event.type,
        at=to_datetime(event.at),
        pool=event.pool_name,
        data=event.document(),
        old_news=event.old_news,
    )
