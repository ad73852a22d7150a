"""Turns one component's scan results into observation reports."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from nextprobe.formats.ports import accept_scan, compare_ports
from nextprobe.formats.sensors import PortScan, ScanResult
from nextprobe.scheduling.reports import State
from nextprobe.scheduling.state.arms import Arms
from nextprobe.schemas.observations import LONGEST_DETAIL
from nextprobe.service.core.reports import Report

_MOST_FINDINGS_LISTED = 15


def port_reports(
    results: Sequence[ScanResult], arms: Arms, key: int, expected: str | None
) -> tuple[list[Report], str | None]:
    """A report for each result, which come oldest first, and the ports expected from now on."""
    reports = []
    for result in results:
        state, detail, proposed = State.INCONCLUSIVE, result.detail, None
        if isinstance(ports := result.outcome, PortScan):
            state, scanned = State.HEALTHY, ports.scanned
            if expected is None:
                expected, detail = ports.open, f"first scan; {detail}"
            elif changes := compare_ports(expected, ports.open, scanned):
                state, detail = State.ABNORMAL, str(changes)[:LONGEST_DETAIL]
                proposed = accept_scan(expected, ports.open, scanned)
        time = _within_second(result.time, arms, key)
        report = Report(result.record, arms.id[key], state.value, time, result.fingerprint)
        reports.append(report._replace(detail=detail, proposed_ports=proposed))
    return reports, expected


def findings_report(results: Sequence[ScanResult], component_id: str) -> Report:
    """One report for them all, since many findings are still one inspection."""
    newest = max(results, key=attrgetter("time", "fingerprint"))
    worst_first = sorted(results, key=attrgetter("severity"), reverse=True)
    lines = list(dict.fromkeys(result.detail for result in worst_first))
    if (unlisted := len(lines) - _MOST_FINDINGS_LISTED) > 0:
        lines[_MOST_FINDINGS_LISTED:] = [f"and {unlisted:,} more"]
    state, detail = State.ABNORMAL.value, "\n".join(lines)
    return Report(
        newest.record, component_id, state, newest.time, newest.fingerprint, detail=detail
    )


def _within_second(second: float, arms: Arms, key: int) -> float:
    """Nmap rounds its times down, which would put a scan before what led to it in that second."""
    events = (arms.requested_at, arms.leased_at, arms.observed_at, arms.repaired_at, arms.failed_at)
    times = np.array([column[key] for column in events])
    return float(times.max(initial=second, where=times < second + 1))
