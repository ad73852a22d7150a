"""Pools."""

from typing import Annotated

from fastapi import Query

from nextprobe.api.calls import Admin, Viewer
from nextprobe.api.parameters import At, PoolName
from nextprobe.api.routing import make_router
from nextprobe.schemas.common import Duration, Page
from nextprobe.schemas.pools import Pool, PoolSettings, PoolSummary, Trend
from nextprobe.service.admin import pools
from nextprobe.service.insight import summaries
from nextprobe.units import DAY

router = make_router("pools")

_ONE = "/pools/{name:encoded}"


@router.get("/pools")
async def list_pools(call: Viewer) -> Page[Pool]:
    """The pools that the key may use, by name."""
    return await call.read(pools.list_pools)


@router.get(_ONE)
async def get_pool(call: Viewer, name: PoolName) -> Pool:
    """Its settings."""
    return await call.read(pools.get_pool, name)


@router.put(_ONE)
async def put_pool(call: Admin, name: PoolName, settings: PoolSettings) -> Pool:
    """Create it, or change the fields that are named."""
    return await call.write(pools.put_pool, name, settings, create=True)


@router.patch(_ONE)
async def patch_pool(call: Admin, name: PoolName, settings: PoolSettings) -> Pool:
    """Change the fields that are named. Unlike PUT, it never creates."""
    return await call.write(pools.put_pool, name, settings, create=False)


@router.delete(_ONE, status_code=204)
async def delete_pool(call: Admin, name: PoolName) -> None:
    """It must be empty."""
    await call.write(pools.delete_pool, name)


@router.get(f"{_ONE}/summary")
async def get_summary(call: Viewer, name: PoolName, at: At = None) -> PoolSummary:
    """Its expected cost, its use of the budget, and how many components need attention."""
    return await call.read(summaries.summarise, name, call.time(at))


@router.get(f"{_ONE}/trend")
async def get_trend(
    call: Viewer,
    name: PoolName,
    period: Annotated[Duration, Query(description="How far back to go.")] = 14 * DAY,
    at: At = None,
) -> Trend:
    """Its expected cost over time."""
    return await call.read(summaries.cost_trend, name, period, call.time(at))
