"""How observation reports move arm states, in any order of arrival."""

from dataclasses import dataclass, replace

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling import silence
from nextprobe.scheduling.checks import Checks, Novelty, Reports, State, line_up
from nextprobe.scheduling.learning import refits, replay
from nextprobe.scheduling.learning.alerts import answer_alerts
from nextprobe.scheduling.learning.lessons import LONGEST_LESSON, calibrate, teach
from nextprobe.scheduling.learning.neighbours import calm_waves, follow_waves
from nextprobe.scheduling.learning.notebook import Notebook
from nextprobe.scheduling.learning.replay import History
from nextprobe.scheduling.pools import Pool, Usage
from nextprobe.scheduling.state.arms import NO_LEASE, UNREVIEWED, Arms
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.fleet import Fleet

__all__ = ["LONGEST_LESSON", "Novelty", "Outcome", "Reports", "State", "relearn", "take_reports"]


@dataclass(frozen=True)
class Outcome:
    changes: Changes
    late: Mask  # for each report: conclusive, but it moved no arm state
    clean_since: Floats  # for each report that is not late: the reset before it, or NaN


def take_reports(
    fleet: Fleet, reports: Reports, now: float, history: History | None = None
) -> Outcome:
    """Work out what the reports change; the fleet itself is left as it is."""
    count, pools = len(reports.key), fleet.arms.pool[reports.key]
    outcome = Outcome(Changes(), reports.state != State.INCONCLUSIVE, np.full(count, np.nan))
    for pool_id in np.flatnonzero(np.bincount(pools)).tolist():
        at = np.flatnonzero(pools == pool_id)
        ours = reports if len(at) == count else reports.take(at)
        notebook = Notebook(fleet, fleet.pools_by_id[pool_id])
        arms, checks, usage = _take_in_pool(notebook, ours, now, history)
        outcome.changes.arms.append(arms)
        outcome.changes.usage[pool_id] = usage
        outcome.changes.learned |= notebook.changes()
        outcome.late[at[checks.report]] = False
        outcome.clean_since[at[checks.report]] = checks.since
    return outcome


def relearn(fleet: Fleet, arms: Arms, history: History) -> Changes:
    """Learn components again, after some of their stored reports changed in `novelty`.

    `arms` is a copy of their rows, with ascending keys. The result holds these rows as changed.
    """
    changes = Changes()
    for pool_id in np.unique(arms.pool).tolist():
        ours = arms.take(np.flatnonzero(arms.pool == pool_id))
        notebook, hits = Notebook(fleet, fleet.pools_by_id[pool_id]), int(ours.hits.sum())
        replay.replay_dismissed(notebook, ours, history)
        # A refit is slow in a large pool, so it is done at once only where it would show.
        moved = abs(hits - int(ours.hits.sum()))
        share = moved / max(fleet.arms.hits[fleet.members(notebook.pool)].sum(), 1)
        if moved:
            calm_waves(notebook, ours)
        if share > 0.01:
            refits.refit(notebook, ours, hits_removed=moved)
        changes.arms.append(ours)
        changes.learned |= notebook.changes()
    return changes


def _take_in_pool(
    notebook: Notebook, reports: Reports, now: float, history: History | None
) -> tuple[Arms, Checks, Usage]:
    fleet, pool, keys = notebook.fleet, notebook.pool, np.unique(reports.key)
    suspects, is_due = keys[:0], refits.is_due(notebook, len(reports.key))
    if history is not None and is_due:
        suspects = replay.suspects(notebook)
        keys = np.union1d(keys, suspects)
    arms, position = fleet.arms.take(keys), keys.searchsorted(reports.key)
    had_lapsed, unreviewed = arms.lapsed(slice(None), now), arms.streak == UNREVIEWED

    stopped = _end_leases(arms, position, reports)
    checks = line_up(arms, position, reports, fleet.terms)
    teach(notebook, arms, checks)
    calibrate(notebook, arms, checks)
    answered = _settle(pool, arms, checks, reports)
    answer_alerts(notebook, arms, checks, answered)
    follow_waves(notebook, arms, checks, now)
    _back_off(arms, position, reports, stopped)

    late = reports.state != State.INCONCLUSIVE
    late[checks.report] = False
    repeats = 0
    if history is not None and (len(suspects) or checks.revises.any() or unreviewed.any()):
        doubted = np.zeros(len(arms), bool)
        doubted[keys.searchsorted(suspects)] = doubted[checks.arm[checks.revises]] = True
        for which, seen_before in ((unreviewed, False), (doubted & ~unreviewed, True)):
            if len(rows := np.flatnonzero(which)):
                repeats += replay.review(notebook, arms, rows, history, seen_before)
    if history is not None and late.any():
        replay.replay_late(notebook, arms, np.unique(position[late]), history, int(late.sum()))
    lessons = int(checks.counts.sum() + late.sum())
    is_due = (repeats > 0 and is_due) or refits.is_due(notebook, lessons)
    notebook.record("progress")["checks"] += lessons
    if is_due:
        refits.refit(notebook, arms, hits_removed=repeats)

    # An expired lease is counted from the arms until a report settles it.
    expired = int((had_lapsed & ~arms.lapsed(slice(None), now)).sum()) if had_lapsed.any() else 0
    usage = silence.after_report(pool, fleet.usage[pool.id], now)
    newest = float(checks.time.max(initial=usage.last_verdict_at or 0))
    usage = replace(
        usage,
        last_verdict_at=min(newest, now) or None,
        expired_leases=usage.expired_leases + expired,
    )
    return arms, checks, usage


def _end_leases(arms: Arms, position: Ints, reports: Reports) -> Mask:
    """Returns which reports come from checks that a blackout had told to stop."""
    if reports.lease_secret is None:
        return np.zeros(len(position), bool)
    held = arms.lease_secret[position]
    ends = (held != NO_LEASE) & (held == reports.lease_secret)
    stopped: Mask = ends & (reports.time >= arms.lease_stop_at[position])
    arms.end_leases(position[ends])
    return stopped


def _settle(pool: Pool, arms: Arms, checks: Checks, reports: Reports) -> Mask:
    """Make each newest check the arm's state. Returns the arms whose alerts are answered."""
    last = checks.newest()
    rows, time = last.arm, last.time
    arms.observed_at[rows], arms.abnormal[rows] = time, last.abnormal
    # A dismissed hit starts no repair, and does not show that one is done.
    telling = checks.where(checks.found | ~checks.abnormal).newest()
    is_repaired = arms.repaired_at[telling.arm] > telling.time
    arms.under_repair[telling.arm] = (pool.repair == "manual") & telling.found & ~is_repaired
    arms.repaired_at[rows[arms.repaired_at[rows] <= time]] = np.nan
    reached = rows[arms.failed_at[rows] <= time]
    arms.failed_at[reached], arms.failures[reached] = np.nan, 0

    # A check answers only the requests and alerts that came before it began.
    began = np.full(len(arms), np.nan)
    np.fmax.at(began, checks.arm, reports.began[checks.report])
    arms.began_at[rows] = np.where(began[rows] < time, began[rows], np.nan)
    arms.requested_at[arms.requested_at <= began] = np.nan
    answered: Mask = arms.alert_at < began
    return answered


def _back_off(arms: Arms, position: Ints, reports: Reports, stopped: Mask) -> None:
    if not (failed := (reports.state == State.INCONCLUSIVE) & ~stopped).any():
        return
    failed &= ~(reports.time <= arms.observed_at[position])
    np.add.at(arms.failures, position[failed], 1)
    np.fmax.at(arms.failed_at, position[failed], reports.time[failed])
