"""Corrects the times that senders claim, so that a wrong clock does no harm.

Two things are known for certain: nothing happened after it arrived, and a leased check did not
happen before its lease. Any other time is believed, so that history can be loaded.
"""

import math
import zlib
from collections.abc import Iterable

from nextprobe.scheduling.reports import State
from nextprobe.service.core.reports import Report

# Clocks that are kept in step still differ a little, and tools round their times.
_WORTH_A_NOTE = 5.0


def corrected(report: Report, now: float, granted_at: float | None) -> Report:
    """The report with a possible time and start. `granted_at` is that of the lease it holds."""
    earliest = -math.inf if granted_at is None else min(granted_at, now)
    time = min(report.time, now)
    if time < earliest:
        # The check was between the grant and now. A hit gets the latest time and a healthy report
        # the earliest, so that neither guess can hide a compromise.
        time = now if report.state == State.ABNORMAL else earliest

    start = report.started_at
    if start is None or not start <= report.time:
        start = time if granted_at is None else earliest
    elif report.time > now:
        start -= report.time - now  # The same clock gave both, so the duration is right.
    start = max(start, earliest)

    report_id = report.id or ("" if time == report.time else id_as_sent(report))
    return report._replace(time=time, started_at=start if start < time else None, id=report_id)


def id_as_sent(report: Report) -> str:
    """For a report with no id. Once its time is corrected, only this tells a retry of it."""
    lease = f":{zlib.crc32(report.lease.encode()):08x}" if report.lease else ""
    return f"sent:{report.time:.6f}:{report.state:d}{lease}"


def clock_notes(times: Iterable[float], now: float) -> list[str]:
    """A receipt's warning, if any of these times is in the future."""
    ahead = max(times, default=now) - now
    if ahead <= _WORTH_A_NOTE:
        return []
    return [
        f"the sender's clock is at least {ahead:,.0f} seconds ahead; "
        "times in the future were recorded as the time of arrival"
    ]


def slow_clock_notes(before_lease: float) -> list[str]:
    """A receipt's warning, if a report was dated this many seconds before its lease."""
    if before_lease <= _WORTH_A_NOTE:
        return []
    return [
        f"the sender's clock is at least {before_lease:,.0f} seconds behind; "
        "checks dated before their lease were recorded within it"
    ]
