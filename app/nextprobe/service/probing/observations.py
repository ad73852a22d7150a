"""Records reports. `record_reports` lists the steps, in order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from nextprobe.scheduling.reports import Reports, State, take_reports
from nextprobe.scheduling.state.arms import NO_LEASE, Arms
from nextprobe.schemas.indicators import bounded
from nextprobe.service.core import clocks
from nextprobe.service.core.access import Caller
from nextprobe.service.core.pieces import by_component, in_pieces
from nextprobe.service.core.reports import Report
from nextprobe.service.core.write import Write
from nextprobe.service.findings.novelty import judge_novelty, stored_history
from nextprobe.service.findings.opening import follow_reports
from nextprobe.service.findings.silences import without_empty_hits
from nextprobe.service.probing import by_address
from nextprobe.service.probing.lease_tokens import read_token
from nextprobe.storage import observations
from nextprobe.units import CLOCK_SKEW

_UNREADABLE_START = "started_at: was ignored; write RFC 3339 with a time zone, or epoch seconds"


class Submission(NamedTuple):
    """One request's reports."""

    caller: Caller
    reports: list[Report]


@dataclass(slots=True)
class Outcome:
    accepted: int = 0
    duplicates: int = 0
    unknown: dict[int, str] = field(default_factory=dict)  # the error, by record number
    notes: list[str] = field(default_factory=list)


def record_submissions(write: Write, submissions: Sequence[Submission]) -> list[Outcome]:
    """Record the reports of many requests as one batch."""
    outcomes = [Outcome() for _ in submissions]
    rows: list[int] = []
    reports: list[Report] = []
    senders: list[int] = []
    for sender, (caller, sent) in enumerate(submissions):
        first = len(rows)
        for report, row in zip(sent, _find_rows(write, caller, sent), strict=True):
            if isinstance(row, str):
                outcomes[sender].unknown[report.record] = row
            else:
                rows.append(row)
                reports.append(report)
                senders.append(sender)
        outcomes[sender].notes = _notes(write, rows[first:], reports[first:])

    names = [submissions[sender].caller.name for sender in senders]
    for sender, is_new in zip(senders, record_reports(write, rows, reports, names), strict=True):
        outcomes[sender].accepted += is_new
        outcomes[sender].duplicates += not is_new
    return outcomes


def record_reports(
    write: Write, rows: list[int], reports: list[Report], key_names: list[str]
) -> list[bool]:
    """Store each report for the component in that row. Returns which were no repeats."""
    is_new, stored = [False] * len(rows), []
    # In the order of rows, since a B-tree takes neighbours much faster than scattered entries.
    for positions in by_component(rows):
        our_rows = [rows[at] for at in positions]
        ours = _made_storable(write, our_rows, [reports[at] for at in positions])
        ours = without_empty_hits(write, our_rows, ours)
        if any(new := _find_new(write, our_rows, ours)):
            positions, ours = list(compress(positions, new)), list(compress(ours, new))
            batch = _as_arrays(list(compress(our_rows, new)), ours)
            novelty = judge_novelty(write, batch, ours)
            names = [key_names[at] for at in positions]
            _store(write, batch.key.tolist(), ours, names, novelty.tolist())
            stored.append((replace(batch, novelty=novelty), ours))
            for at in positions:
                is_new[at] = True
    if stored:
        _act_on(write, stored)
    return is_new


def _act_on(write: Write, pieces: list[tuple[Reports, list[Report]]]) -> None:
    """Move the components' state, and then their findings. The learner takes all pieces at once."""
    whole = Reports.join([batch for batch, _ in pieces])
    outcome = take_reports(write.fleet, whole, write.now, stored_history(write.db))
    write.save(outcome.changes)
    end = 0
    for batch, reports in pieces:
        part = slice(end, end + len(reports))
        end = part.stop
        follow_reports(write, batch, reports, outcome.late[part], outcome.clean_since[part])


def _find_rows(write: Write, caller: Caller, reports: list[Report]) -> Iterator[int | str]:
    """The row of each report's component, or else the error."""
    for piece in in_pieces(reports):
        names = [report.component for report in piece]
        rows = [caller.find(write.fleet, name) for name in names]
        others = {name for name, row in zip(names, rows, strict=True) if row is None}
        placed = by_address.place(write, caller, others)
        yield from (placed[n] if row is None else row for n, row in zip(names, rows, strict=True))


def _made_storable(write: Write, rows: list[int], reports: list[Report]) -> list[Report]:
    """With possible times, and indicators within their bounds."""
    now, arms, reports = round(write.now, 6), write.fleet.arms, reports.copy()
    for position, report in enumerate(reports):
        if report.time > now or report.lease or report.started_at is not None:
            granted_at = _granted_at(arms, rows[position], report)
            reports[position] = report = clocks.corrected(report, now, granted_at)
        if report.indicators:
            names = bounded(report.indicators) if report.state == State.ABNORMAL else ()
            if names != report.indicators:
                reports[position] = report._replace(indicators=names)
    return reports


def _find_new(write: Write, rows: list[int], reports: list[Report]) -> list[bool]:
    """A repeat has the id of a stored report or, with no id, its time and state."""
    arms, pairs = write.fleet.arms, list(zip(rows, reports, strict=True))
    # No stored verdict is newer than this, so most reports with no id need no look-up.
    verdicts = arms.observed_at[rows].tolist()
    newest = [
        math.inf if report.state == State.INCONCLUSIVE else stored
        for report, stored in zip(reports, verdicts, strict=True)
    ]
    # Only a hit or a leased report is let in from further in the future than the allowed skew.
    suspects = [
        (row, report, stored)
        for (row, report), stored in zip(pairs, newest, strict=True)
        if not report.id
        and (report.time <= stored + CLOCK_SKEW or report.lease or report.state == State.ABNORMAL)
    ]
    earlier = [(row, r.time, r.state) for row, r, stored in suspects if r.time <= stored]
    moments = set(observations.known_moments(write.db, earlier))
    named = [(row, report.id) for row, report in pairs if report.id]
    named += [(row, clocks.id_as_sent(report)) for row, report, _ in suspects]
    ids = set(observations.known_ids(write.db, named))

    if not moments and not ids and len(set(rows)) == len(rows):
        return [True] * len(rows)

    is_new = []
    for row, report in pairs:
        moment = (row, report.time, report.state)
        if report.id:
            repeats = (row, report.id) in ids
        else:
            repeats = moment in moments or (bool(ids) and (row, clocks.id_as_sent(report)) in ids)
        is_new.append(not repeats)
        if not repeats:
            moments.add(moment)
            if report.id:
                ids.add((row, report.id))
    return is_new


def _as_arrays(rows: Sequence[int], reports: Sequence[Report]) -> Reports:
    _, _, states, times, _, leases, *_, starts, _ = zip(*reports, strict=True)
    time = np.array(times)
    secrets = np.array(list(map(_secret, rows, leases))) if any(leases) else None
    started = np.fmin(np.array(starts, float), time) if any(starts) else time
    return Reports(np.array(rows), time, np.array(states), secrets, None, started)


def _store(
    write: Write,
    rows: Sequence[int],
    reports: Sequence[Report],
    names: Sequence[str],
    novelty: list[int],
) -> None:
    _, _, states, times, ids, _, sensors, details, _, named, starts, _ = zip(*reports, strict=True)
    indicators = list(map(observations.encode_indicators, named)) if any(named) else [None]
    observations.insert(
        write.db,
        *(rows, times, states, ids, sensors, details, [write.now], names),
        *(indicators, starts, novelty),
    )


def _notes(write: Write, rows: list[int], reports: list[Report]) -> list[str]:
    """What the sender should know of the times that it gave."""
    before_lease = [
        granted_at - report.time
        for row, report in zip(rows, reports, strict=True)
        if report.lease and (granted_at := _granted_at(write.fleet.arms, row, report)) is not None
    ]
    notes = clocks.clock_notes([report.time for report in reports], write.now)
    notes += clocks.slow_clock_notes(max(before_lease, default=0.0))
    if any(math.isnan(report.started_at) for report in reports if report.started_at):
        notes.append(_UNREADABLE_START)
    return notes


def _granted_at(arms: Arms, row: int, report: Report) -> float | None:
    """When the report's lease was handed out, if the component still has that lease."""
    is_held = NO_LEASE != _secret(row, report.lease) == arms.lease_secret[row]
    return float(arms.leased_at[row]) if is_held else None


def _secret(row: int, token: str | None) -> int:
    """A token that is malformed, or another component's, ends nothing. Its report still counts."""
    lease = read_token(token or "")
    return lease.secret if lease and lease.key == row else NO_LEASE
