"""Ends the wait of a component that was found abnormal in a pool with `repair: manual`."""

from nextprobe.model.arrays import Ints
from nextprobe.problems import Conflict, InvalidInput, quoted
from nextprobe.service.core.access import Caller
from nextprobe.service.core.reports import when
from nextprobe.service.core.write import Write
from nextprobe.storage import findings


def mark_repaired(write: Write, caller: Caller, component_id: str, at: float | None) -> None:
    """Also closes its finding."""
    row, pool = caller.component(write.fleet, component_id)
    if not end_repair(write, row, at):
        raise Conflict(
            f"component: {quoted(component_id)} is not under repair", type="not-under-repair"
        )
    closed = [
        finding._replace(closed_at=write.now, closed_by=caller.name, note="Marked repaired.")
        for finding in findings.open_for(write.db, row.tolist()).values()
    ]
    findings.save(write.db, closed)
    write.audit(caller, "component.repair", pool.name, component_id)


def end_repair(write: Write, row: Ints, at: float | None) -> bool:
    """Return a component to the schedule with age 0. False if it was not under repair."""
    arms = write.fleet.arms.take(row)
    if not (arms.under_repair & write.fleet.terms.manual_repair[arms.pool])[0]:
        return False
    if at is not None and at < arms.observed_at[0]:
        raise InvalidInput("at: is before the component was found abnormal")
    arms.under_repair[:], arms.repaired_at[:] = False, max(when(write.now, at), arms.observed_at[0])
    write.save_arms(arms)
    return True
