"""The feed of events."""

from typing import Annotated

from fastapi import Query

from nextprobe.api.calls import Viewer
from nextprobe.api.parameters import PAGE_SIZE, Limit, PoolFilter
from nextprobe.api.routing import make_router
from nextprobe.schemas.events import EventPage
from nextprobe.service.events import feed

router = make_router("events")


@router.get("/events")
async def list_events(
    call: Viewer,
    pool: PoolFilter = None,
    after: Annotated[str, Query(description="The `cursor` of the page before.")] = "",
    limit: Limit = PAGE_SIZE,
) -> EventPage:
    """Oldest first. A reader that follows `cursor` misses none, whichever replica it asks."""
    return await call.read(feed.list_events, pool or None, after, limit)
