"""Tells the learner which hits are new: see `Novelty`. It is stored with each observation."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence, Set
from functools import partial
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.scheduling.reports import LONGEST_LESSON, Novelty, Reports, State
from nextprobe.service.core.pieces import in_pieces
from nextprobe.service.core.reports import Report
from nextprobe.service.core.write import Write
from nextprobe.storage import findings, observations, silences
from nextprobe.storage.observations import Observation
from nextprobe.storage.transaction import Transaction

_HISTORIES_AT_ONCE = 128


class _Check(NamedTuple):
    """A conclusive report. It is either `stored`, or at a `position` in the batch."""

    time: float
    state: int
    indicators: Sequence[str]
    stored: Observation | None = None
    position: int = -1


def judge_novelty(write: Write, batch: Reports, reports: Sequence[Report]) -> Ints:
    """The novelty of each report, before it is stored.

    A late report changes what was new after it, so the stored ones that follow are corrected.
    """
    db, arms, novelty = write.db, write.fleet.arms, np.zeros(len(reports), np.int64)
    is_conclusive = batch.state != State.INCONCLUSIVE
    late = set(batch.key[is_conclusive & (batch.time <= arms.observed_at[batch.key])].tolist())
    named = {int(batch.key[n]) for n, report in enumerate(reports) if report.indicators}
    # A component that never had a finding has no hits to correct.
    rows = named | findings.last_seen(db, late - named).keys()
    if not rows:
        return novelty

    checks = defaultdict(list)
    for position in np.flatnonzero(is_conclusive & np.isin(batch.key, list(rows))).tolist():
        report = reports[position]
        check = _Check(report.time, report.state, report.indicators, position=position)
        checks[int(batch.key[position])].append(check)
    since = {row: min(check.time for check in checks[row]) for row in rows}
    for stored in observations.conclusive_since(db, [(row, since[row]) for row in rows & late]):
        checks[stored.component].append(_stored_check(stored))
    starts = [(row, since[row]) for row in rows if row in late or arms.abnormal[row]]
    shown = observations.shown_before(db, starts)
    silenced = silences.in_force(db, rows, write.now)

    corrected = []
    for row in rows:
        for check, verdict in _judge(checks[row], shown.get(row, set()), silenced.get(row, set())):
            if check.stored is None:
                novelty[check.position] = verdict
            elif check.stored.novelty != verdict:
                corrected.append(check.stored._replace(novelty=verdict))
    observations.save_novelty(db, corrected)
    return novelty


def restore_novelty(write: Write, row: int, dismissed: Collection[Observation]) -> None:
    """Give these dismissed hits of one component the novelty that they would have had."""
    db = write.db
    observations.save_novelty(db, [each._replace(novelty=Novelty.UNNAMED) for each in dismissed])
    start = [(row, min((each.observed_at for each in dismissed), default=math.inf))]
    checks = list(map(_stored_check, observations.conclusive_since(db, start)))
    shown = observations.shown_before(db, start).get(row, set())
    silenced = silences.in_force(db, [row], write.now).get(row, set())
    corrected = [
        check.stored._replace(novelty=verdict)
        for check, verdict in _judge(checks, shown, silenced)
        if check.stored and check.stored.novelty != verdict
    ]
    observations.save_novelty(db, corrected)


def stored_history(db: Transaction) -> Callable[[Ints], Reports]:
    """The `history` that the learner takes: the newest conclusive reports of some rows."""
    return partial(_history, db)


def _history(db: Transaction, rows: Ints) -> Reports:
    pieces = (
        observations.newest_conclusive(db, piece, LONGEST_LESSON)
        for piece in in_pieces(rows.tolist(), _HISTORIES_AT_ONCE)
    )
    found = [np.array(piece, np.float64).reshape(-1, 5) for piece in pieces]
    row, time, state, novelty, started = np.concatenate([np.empty((0, 5)), *found]).T
    return Reports(
        row.astype(np.int64), time, state.astype(np.int64), None, novelty.astype(np.int64), started
    )


def _stored_check(stored: Observation) -> _Check:
    return _Check(stored.observed_at, stored.state, stored.indicator_names(), stored)


def _judge(checks: list[_Check], shown: Set[str], silenced: Set[str]) -> list[tuple[_Check, int]]:
    """Each hit of one component, with its novelty. `shown` is from before the first check."""
    verdicts: list[tuple[_Check, int]] = []
    seen = set(shown)
    for check in sorted(checks, key=_order):
        if check.state == State.HEALTHY:
            seen.clear()
            continue
        names = set(check.indicators)
        # Only a person changes whether a stored hit is dismissed.
        if (
            check.stored.novelty == Novelty.DISMISSED
            if check.stored
            else names and names <= silenced
        ):
            verdict = Novelty.DISMISSED
        elif not names:
            verdict = Novelty.UNNAMED
        else:
            verdict = Novelty.NEW if ((names - silenced) or names) - seen else Novelty.KNOWN
        verdicts.append((check, verdict.value))
        seen |= names
    return verdicts


def _order(check: _Check) -> tuple[float, int, int, int]:
    """By time, and then by arrival."""
    return check.time, check.state, check.position, check.stored.novelty if check.stored else 0
