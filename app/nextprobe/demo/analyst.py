"""A simulated analyst, who closes each finding about a day after it opens."""

from nextprobe.schemas.findings import Closing
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.findings.triage import close_finding
from nextprobe.storage import findings
from nextprobe.units import DAY

_ANALYST = Caller("simulated analyst", "admin")
_CLOSING = Closing(note="Rebuilt from a clean image.")
_MOST_AT_ONCE = 1000


def close_old_findings(write: Write) -> None:
    pools = {pool.id: pool.name for pool in write.fleet.pools.values()}
    for found in findings.search(write.db, pools, _MOST_AT_ONCE, is_open=True):
        if found.finding.id is not None and found.finding.detected_at < write.now - DAY:
            close_finding(write, _ANALYST, found.finding.id, _CLOSING)
