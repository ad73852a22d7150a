"""A simulated analyst, who takes up a finding after half a day and closes it once it is fixed."""

from nextprobe.demo.estate import FALSE_ALARM
from nextprobe.demo.world import World
from nextprobe.schemas.findings import ClosingMany, Seen, Selection
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.findings.triage import acknowledge_many, close_many
from nextprobe.storage.finding_search import Filter, search
from nextprobe.units import DAY

_ANALYST = Caller("simulated analyst", "analyst")
_DELAY = DAY / 2


def review_findings(write: Write, world: World) -> None:
    waiting = Filter(write.fleet.pools_by_id, is_open=True, detected_before=write.now - _DELAY)
    false, fixed, unseen = list[Seen](), list[Seen](), list[Seen]()
    for finding, host, _ in search(write.db, waiting):
        seen = Seen(id=finding.id)
        if all(item.indicator == FALSE_ALARM.indicator for item in finding.evidence):
            false.append(seen)
        elif world.is_fixed(host.id, write.now):
            fixed.append(seen)
        elif finding.acknowledged_version != finding.version:
            unseen.append(seen)
    if false:
        note = "That is our own backup tool."
        close_many(
            write, _ANALYST, ClosingMany(findings=false, resolution="false_positive", note=note)
        )
    if fixed:
        close_many(write, _ANALYST, ClosingMany(findings=fixed, note="Rebuilt from a clean image."))
    if unseen:
        acknowledge_many(write, _ANALYST, Selection(findings=unseen, note="A rebuild is planned."))
