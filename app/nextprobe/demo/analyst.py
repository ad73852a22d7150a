"""A simulated analyst, who closes each finding about a day after it opens."""

from nextprobe.schemas.findings import Closing
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.findings.triage import close_finding
from nextprobe.storage.finding_search import Filter, search
from nextprobe.units import DAY

_ANALYST = Caller("simulated analyst", "admin")
_CLOSING = Closing(note="Rebuilt from a clean image.")
_MOST_AT_ONCE = 1000


def close_old_findings(write: Write) -> None:
    old = Filter(write.fleet.pools_by_id, is_open=True, detected_before=write.now - DAY)
    for found in search(write.db, old, _MOST_AT_ONCE):
        close_finding(write, _ANALYST, found.finding.id, _CLOSING)
