"""Records reports: finds their components, drops repeats, and moves the arm states."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.scheduling.reports import LONGEST_LESSON, Reports, take_reports
from nextprobe.scheduling.state.arms import NO_LEASE
from nextprobe.service.core.access import Caller, unknown_component
from nextprobe.service.core.reports import Report
from nextprobe.service.core.write import Write
from nextprobe.service.findings.indicators import bounded
from nextprobe.service.findings.opening import follow_reports
from nextprobe.service.probing.lease_tokens import read_token
from nextprobe.storage import observations


class Submission(NamedTuple):
    """One request's reports."""

    caller: Caller
    reports: list[Report]


@dataclass(slots=True)
class Outcome:
    accepted: int = 0
    duplicates: int = 0
    unknown: dict[int, str] = field(default_factory=dict)  # the error, by record number


def record_submissions(write: Write, submissions: Sequence[Submission]) -> list[Outcome]:
    """Record the reports of many requests as one batch."""
    outcomes = [Outcome() for _ in submissions]
    keys: list[int] = []
    reports: list[Report] = []
    senders: list[int] = []
    for sender, (caller, sent) in enumerate(submissions):
        for report in sent:
            if (key := caller.find(write.fleet, report.component)) is None:
                outcomes[sender].unknown[report.record] = str(unknown_component(report.component))
            else:
                keys.append(key)
                reports.append(report)
                senders.append(sender)

    names = [submissions[sender].caller.name for sender in senders]
    for sender, is_new in zip(senders, record_reports(write, keys, reports, names), strict=True):
        outcomes[sender].accepted += is_new
        outcomes[sender].duplicates += not is_new
    return outcomes


def record_reports(
    write: Write, keys: list[int], reports: list[Report], key_names: list[str]
) -> list[bool]:
    """Store each report for the component with that key. Returns which were no repeats."""
    is_new = _find_new(write, keys, reports)
    new = list(compress(zip(keys, reports, key_names, strict=True), is_new))
    if not new:
        return is_new
    # In key order, since a B-tree takes neighbours much faster than scattered rows.
    new.sort(key=itemgetter(0))
    new_keys, new_reports, names = zip(*new, strict=True)
    _, _, states, times, ids, leases, sensors, details, _, named, starts = zip(
        *new_reports, strict=True
    )
    indicators = [observations.encode_indicators(bounded(each)) if each else None for each in named]
    started = np.fmin(np.array(starts, float), times)
    observations.insert(
        write.db,
        new_keys,
        times,
        states,
        ids,
        sensors,
        details,
        [write.now],
        names,
        indicators,
        starts,
        [0],
    )

    secrets = np.array(list(map(_secret, new_keys, leases))) if any(leases) else None
    batch = Reports(np.array(new_keys), np.array(times), np.array(states), secrets, None, started)
    outcome = take_reports(write.fleet, batch, write.now, lambda keys: _history(write, keys))
    write.save(outcome.changes)
    follow_reports(write.db, batch, new_reports, outcome)
    return is_new


def _find_new(write: Write, keys: list[int], reports: list[Report]) -> list[bool]:
    arms, pairs = write.fleet.arms, list(zip(keys, reports, strict=True))
    # Nothing stored is newer than this, so most reports with no id need no look-up.
    newest = np.fmax(arms.observed_at[keys], arms.failed_at[keys]).tolist()
    suspects = [
        (key, report.time, report.state)
        for (key, report), stored in zip(pairs, newest, strict=True)
        if report.time <= stored and not report.id
    ]
    moments = set(observations.known_moments(write.db, suspects))
    ids = set(observations.known_ids(write.db, [(key, r.id) for key, r in pairs if r.id]))

    if not moments and not ids and len(set(keys)) == len(keys):
        return [True] * len(keys)

    is_new = []
    for key, report in pairs:
        moment = (key, report.time, report.state)
        repeats = (key, report.id) in ids if report.id else moment in moments
        is_new.append(not repeats)
        if not repeats:
            moments.add(moment)
            if report.id:
                ids.add((key, report.id))
    return is_new


def _secret(key: int, token: str | None) -> int:
    """A token that is malformed, or another component's, ends nothing. Its report still counts."""
    lease = read_token(token or "")
    return lease.secret if lease and lease.key == key else NO_LEASE


def _history(write: Write, keys: Ints) -> Reports:
    rows = observations.newest_conclusive(write.db, keys.tolist(), LONGEST_LESSON)
    key, time, state = np.array(rows, np.float64).reshape(-1, 3).T
    return Reports(key.astype(np.int64), time, state.astype(np.int64))
