"""Asks for a probe of one component, ahead of its turn."""

from nextprobe.service.core.access import Caller
from nextprobe.service.core.reports import when
from nextprobe.service.core.write import Write


def request_probe(write: Write, caller: Caller, component_id: str, at: float | None) -> None:
    row, pool = caller.component(write.fleet, component_id)
    arms = write.fleet.arms.take(row)
    arms.requested_at[:] = when(write.now, at)
    write.save_arms(arms)
    write.audit(caller, "component.request", pool.name, component_id)
