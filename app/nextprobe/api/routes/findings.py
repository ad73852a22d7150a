"""Findings."""

from typing import Annotated, Literal

from fastapi import Query

from nextprobe.api.calls import Admin, Viewer
from nextprobe.api.parameters import PAGE_SIZE, AfterNumber, Limit, Number, PoolFilter
from nextprobe.api.routing import make_router
from nextprobe.schemas.common import Page
from nextprobe.schemas.findings import Closing, Finding
from nextprobe.service.findings import triage

router = make_router("findings")


@router.get("/findings")
async def list_findings(
    call: Viewer,
    pool: PoolFilter = None,
    component: Annotated[str | None, Query(description="The component's id.")] = None,
    status: Annotated[Literal["open", "closed", "all"], Query(description="Which ones.")] = "open",
    after: AfterNumber = None,
    limit: Limit = PAGE_SIZE,
) -> Page[Finding]:
    """Newest first. An abnormal observation opens one, or joins its component's open one."""
    is_open = None if status == "all" else status == "open"
    return await call.read(
        triage.list_findings,
        pool=pool,
        component=component,
        is_open=is_open,
        after=after,
        limit=limit,
    )


@router.get("/findings/{id}")
async def get_finding(call: Viewer, id: Number) -> Finding:
    """What was seen, and the earliest and latest time that the compromise can have started."""
    return await call.read(triage.get_finding, id)


@router.post("/findings/{id}/close")
async def close_finding(call: Admin, id: Number, closing: Closing) -> Finding:
    """Only a person closes a finding: a later healthy report does not."""
    return await call.write(triage.close_finding, id, closing)
