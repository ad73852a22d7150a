"""Opens findings, and keeps the window in which each compromise began as narrow as is known."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nextprobe.formats.sensors import Alert
from nextprobe.scheduling.reports import Outcome, Reports, State
from nextprobe.service.core.reports import Report
from nextprobe.service.core.write import Write
from nextprobe.storage import findings, observations
from nextprobe.storage.findings import Finding
from nextprobe.storage.transaction import Transaction


def follow_reports(
    db: Transaction, batch: Reports, reports: Sequence[Report], outcome: Outcome
) -> None:
    """`reports` are the rows of `batch`, and are already stored."""
    if not (batch.state == State.ABNORMAL).any() and not outcome.late.any():
        return
    sightings = []
    for row in np.flatnonzero(batch.state == State.ABNORMAL).tolist():
        report, since = reports[row], float(outcome.clean_since[row])
        sightings.append(
            Finding(
                component=int(batch.key[row]),
                began_after=None if math.isnan(since) else since,
                detected_at=report.time,
                last_seen_at=report.time,
                sensor=report.sensor,
                detail=report.detail,
                proposed_ports=report.proposed_ports,
            )
        )
    add_sightings(db, sightings, recheck=set(batch.key[outcome.late].tolist()))


def follow_alerts(write: Write, source: str, seen: Mapping[int, Sequence[Alert]]) -> None:
    """Open or join findings for alerts that are taken as hits. They are by row, newest first."""
    sightings = [
        Finding(row, None, alerts[-1].time, alerts[0].time, len(alerts), source, alerts[0].title)
        for row, alerts in seen.items()
    ]
    add_sightings(write.db, sightings, recheck=set(seen))


def add_sightings(db: Transaction, sightings: Iterable[Finding], recheck: set[int]) -> None:
    """Join each sighting to its component's open finding, or open one.

    The components in `recheck` had late news. The start of their window is looked up in the
    history, and a sighting that is older than one in a closed finding opens nothing.
    """
    in_order = sorted(sightings, key=lambda sighting: sighting.detected_at)
    stored = findings.open_for(db, {sighting.component for sighting in in_order} | recheck)
    current = dict(stored)
    dealt_with = findings.last_seen(db, recheck - stored.keys())
    for sighting in in_order:
        if known := current.get(sighting.component):
            current[sighting.component] = _joined(known, sighting)
        elif sighting.last_seen_at >= dealt_with.get(sighting.component, -math.inf):
            current[sighting.component] = sighting

    moments = [(key, current[key].detected_at) for key in recheck & current.keys()]
    for key, _, checked_at, _ in observations.last_before(db, moments):
        starts = [time for time in (checked_at, current[key].began_after) if time is not None]
        current[key] = current[key]._replace(began_after=max(starts, default=None))
    findings.save(db, [finding for key, finding in current.items() if finding != stored.get(key)])


def _joined(known: Finding, sighting: Finding) -> Finding:
    first = sighting if sighting.detected_at < known.detected_at else known
    last = sighting if sighting.last_seen_at >= known.last_seen_at else known
    ports = known.proposed_ports if last.proposed_ports is None else last.proposed_ports
    evidence = last if last.detail else known
    return known._replace(
        began_after=first.began_after,
        detected_at=first.detected_at,
        last_seen_at=last.last_seen_at,
        sightings=known.sightings + sighting.sightings,
        sensor=evidence.sensor,
        detail=evidence.detail,
        proposed_ports=ports,
    )
