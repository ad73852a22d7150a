"""Ends the wait of a component that was found abnormal in a pool with `repair: manual`."""

from nextprobe.problems import Conflict, InvalidInput, quoted
from nextprobe.service.core.access import Caller
from nextprobe.service.core.reports import when
from nextprobe.service.core.write import Write
from nextprobe.service.findings.descriptions import announce
from nextprobe.service.findings.triage import require_version
from nextprobe.storage import findings
from nextprobe.storage.finding_search import Filter, search


def mark_repaired(
    write: Write, caller: Caller, component_id: str, at: float | None, version: int | None = None
) -> None:
    """Return it to the schedule with age 0, and close its finding, if that is at `version`."""
    row, pool = caller.component(write.fleet, component_id)
    arms = write.fleet.arms.take(row)
    if not (arms.under_repair[0] and pool.repair == "manual"):
        message = f"component: {quoted(component_id)} is not under repair"
        raise Conflict(message, type="not-under-repair")
    if at is not None and at < arms.observed_at[0]:
        raise InvalidInput("at: is before the component was found abnormal")
    still_open = list(findings.open_for(write.db, row.tolist()).values())
    for finding in still_open:
        require_version(finding, version)
    repaired_at = max(when(write.now, at), float(arms.observed_at[0]))
    arms.under_repair[:], arms.repaired_at[:] = False, repaired_at
    write.save_arms(arms)
    write.audit(caller, "component.repair", pool.name, component_id)

    # If none is open, its newest finding was closed with the repair still to come.
    newest = search(write.db, Filter([pool.id], component=int(row[0])), limit=1)
    repaired = still_open or [found.finding for found in newest]
    for finding in repaired:
        finding.repaired_at = repaired_at
    for finding in still_open:
        finding.closed_at, finding.closed_by = write.now, caller.name
        finding.resolution, finding.note = "fixed", "Marked repaired."
    findings.save(write.db, repaired)
    announce(write, [("finding.closed", finding) for finding in still_open], by_person=True)
