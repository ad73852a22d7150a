"""Findings, and the silences that closing them makes."""

from typing import Annotated

from fastapi import Query, Response

from nextprobe.api.calls import Analyst, Viewer
from nextprobe.api.downloads import CSV_OR_NDJSON, NDJSON, download, wants_csv
from nextprobe.api.parameters import PAGE_SIZE, AfterNumber, At, Limit, Number, PoolFilter
from nextprobe.api.routing import make_router
from nextprobe.formats.finding_export import as_csv, as_ocsf
from nextprobe.schemas.common import Page
from nextprobe.schemas.findings import (
    Acknowledgement,
    Closing,
    ClosingMany,
    Finding,
    FindingQuery,
    Remark,
    Selection,
    Silence,
    Triaged,
)
from nextprobe.service.findings import listing, reopening, silences, triage

router = make_router("findings")


@router.get("/findings", response_model=Page[Finding], responses=CSV_OR_NDJSON)
async def list_findings(
    call: Viewer, query: Annotated[FindingQuery, Query()]
) -> Page[Finding] | Response:
    """By default the open ones, newest first. `ocsf` gives one Detection Finding a line."""
    if query.format != "ocsf" and not wants_csv(call.request, query.format):
        return await call.read(listing.list_findings, query, call.time())
    found = await call.read(listing.all_findings, query, call.time())
    documents = (finding.model_dump(mode="json") for finding in found)
    if query.format == "ocsf":
        return download(as_ocsf(documents), "findings.ndjson", NDJSON)
    return download(as_csv(documents), "findings.csv")


@router.post("/findings/acknowledge")
async def acknowledge_findings(call: Analyst, selection: Selection) -> Triaged:
    """Acknowledge many, by number or by indicator. One that is skipped does not stop the rest."""
    return await call.write(triage.acknowledge_many, selection)


@router.post("/findings/close")
async def close_findings(call: Analyst, closing: ClosingMany) -> Triaged:
    """Close many, by number or by indicator. One that is skipped does not stop the rest."""
    return await call.write(triage.close_many, closing)


@router.get("/findings/{id}")
async def get_finding(call: Viewer, id: Number) -> Finding:
    """What was seen, and the earliest and latest time that the compromise can have started."""
    return await call.read(listing.get_finding, id)


@router.post("/findings/{id}/acknowledge")
async def acknowledge_finding(call: Analyst, id: Number, request: Acknowledgement) -> Finding:
    """Say that you are on it. It stays open."""
    return await call.write(triage.acknowledge, id, request)


@router.post("/findings/{id}/close")
async def close_finding(call: Analyst, id: Number, closing: Closing) -> Finding:
    """A healthy report only clears a finding, unless its pool has `close_when_clear`."""
    return await call.write(triage.close_finding, id, closing)


@router.post("/findings/{id}/reopen")
async def reopen_finding(call: Analyst, id: Number, remark: Remark) -> Finding:
    """Take a close back, with its silences and its effect on learning."""
    return await call.write(reopening.reopen, id, remark.note)


@router.get("/silences")
async def list_silences(
    call: Viewer,
    pool: PoolFilter = None,
    component: Annotated[str | None, Query(description="The component's id.")] = None,
    at: At = None,
    after: AfterNumber = None,
    limit: Limit = PAGE_SIZE,
) -> Page[Silence]:
    """The indicators that open no finding on their component, newest first."""
    return await call.read(
        silences.list_silences,
        pool=pool,
        component=component,
        at=call.time(at),
        after=after,
        limit=limit,
    )


@router.delete("/silences/{id}", status_code=204)
async def lift_silence(call: Analyst, id: Number) -> None:
    """The next report with that indicator opens a finding. The closed one stays closed."""
    await call.write(silences.lift_silence, id)
