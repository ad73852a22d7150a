"""Lists and closes findings."""

import numpy as np

from nextprobe.formats.ports import port_list
from nextprobe.problems import Conflict, NotFound
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.common import Page
from nextprobe.schemas.findings import Closing, Finding
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.service.findings.repairs import end_repair
from nextprobe.storage import details, findings
from nextprobe.storage.transaction import Transaction
from nextprobe.units import optional_datetime, to_datetime


def list_findings(
    store: Store,
    caller: Caller,
    *,
    pool: str | None,
    component: str | None,
    is_open: bool | None,
    after: int | None,
    limit: int,
) -> Page[Finding]:
    with store.read() as fleet:
        names = _pool_names(fleet, caller, pool)
        key = None if component is None else int(caller.component(fleet, component)[0][0])
    with store.database.read() as db:
        found = findings.search(db, names, limit + 1, is_open=is_open, component=key, before=after)
    items = [_describe(each, names) for each in found[:limit]]
    return Page[Finding](items=items, next=str(items[-1].id) if len(found) > limit else None)


def get_finding(store: Store, caller: Caller, finding_id: int) -> Finding:
    with store.read() as fleet:
        names = _pool_names(fleet, caller, None)
    with store.database.read() as db:
        return _describe(_find(db, names, finding_id), names)


def close_finding(write: Write, caller: Caller, finding_id: int, closing: Closing) -> Finding:
    """Closing a closed one changes nothing, so that a retry is safe."""
    names = _pool_names(write.fleet, caller, None)
    found = _find(write.db, names, finding_id)
    finding = found.finding
    if finding.closed_at is not None:
        return _describe(found, names)
    if closing.accept_ports:
        if finding.proposed_ports is None:
            raise Conflict("accept_ports: this finding did not come from a port scan")
        details.set_expected_ports(write.db, {finding.component: finding.proposed_ports})
    if closing.repaired:
        end_repair(write, np.array([finding.component]), None)
    closed = finding._replace(closed_at=write.now, closed_by=caller.name, note=closing.note)
    findings.save(write.db, [closed])
    detail = {"finding": finding_id, **closing.model_dump()}
    write.audit(caller, "finding.close", names[found.pool], found.component_id, **detail)
    return _describe(found._replace(finding=closed), names)


def _pool_names(fleet: Fleet, caller: Caller, pool: str | None) -> dict[int, str]:
    return {each.id: each.name for each in caller.named_or_all_pools(fleet, pool)}


def _find(db: Transaction, pools: dict[int, str], finding_id: int) -> findings.Located:
    for found in findings.search(db, pools, 1, finding_id=finding_id):
        return found
    raise NotFound(f"finding: there is no finding {finding_id}", type="finding-not-found")


def _describe(found: findings.Located, pool_names: dict[int, str]) -> Finding:
    finding = found.finding
    assert finding.id is not None
    return Finding(
        id=finding.id,
        component=found.component_id,
        pool=pool_names[found.pool],
        status="open" if finding.closed_at is None else "closed",
        began_after=optional_datetime(finding.began_after),
        detected_at=to_datetime(finding.detected_at),
        last_seen_at=to_datetime(finding.last_seen_at),
        sightings=finding.sightings,
        sensor=finding.sensor,
        detail=finding.detail,
        proposed_ports=None
        if finding.proposed_ports is None
        else port_list(finding.proposed_ports),
        closed_at=optional_datetime(finding.closed_at),
        closed_by=finding.closed_by,
        note=finding.note,
    )
