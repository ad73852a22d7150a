"""How observation reports move arm states, in any order of arrival."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import learning
from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling import timing
from nextprobe.scheduling.learning.priors import advance_priors
from nextprobe.scheduling.pools import Usage
from nextprobe.scheduling.state.arms import NO_LEASE, Arms
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.fleet import Fleet

# One batch teaches a component at most its newest reports, which bounds the work for it.
LONGEST_LESSON = 1024
# Late reports make a component learn again from its history, until it has seen this many.
RELEARN_BELOW_PROBES = 256
_RELEARNED_PROBES = 20_000


class State(IntEnum):
    """These numbers are stored. At equal times abnormal wins over healthy."""

    HEALTHY = 0
    ABNORMAL = 1
    INCONCLUSIVE = 2


class Novelty(IntEnum):
    """What an abnormal report adds to what was known. These numbers are stored."""

    UNNAMED = 0  # It has no indicators, so the learner has to infer whether it is new.
    NEW = 1
    KNOWN = 2  # Every indicator was there at the check before.
    DISMISSED = 3  # A false positive, or an accepted risk.


@dataclass(frozen=True)
class Reports:
    """Reports that are no repeats, one array for each field."""

    key: Ints
    time: Floats
    state: Ints
    lease_secret: Ints | None = None
    novelty: Ints | None = None  # by default, unnamed
    started: Floats | None = None  # when each check began; by default, at its `time`


@dataclass(frozen=True)
class Outcome:
    changes: Changes
    late: Mask  # for each report: conclusive, but it moved no arm state
    clean_since: Floats  # for each report that is not late: the reset before it, or NaN


def take_reports(
    fleet: Fleet, reports: Reports, now: float, history: Callable[[Ints], Reports] | None = None
) -> Outcome:
    """Work out what the reports change; the fleet itself is left as it is.

    `history` gives the stored conclusive reports of some keys, these reports included.
    """
    keys, position = np.unique(reports.key, return_inverse=True)
    arms = fleet.arms.take(keys)
    had_lapsed = arms.lapsed(slice(None), now)
    stopped = _end_leases(arms, position, reports)
    late, clean_since = _observe(fleet, arms, position, reports)
    _back_off(arms, position, reports, stopped)
    if history is not None and late.any():
        behind = np.unique(position[late])
        _relearn(fleet, arms, _worth_relearning(arms, behind, len(reports.key)), history)

    # An expired lease is counted from the arms until a report settles it.
    expired = arms.pool[had_lapsed & ~arms.lapsed(slice(None), now)].tolist()
    usage = {
        pool: replace(
            fleet.usage[pool],
            last_report_at=now,
            last_verdict_at=_last_verdict(fleet.usage[pool], arms, pool, now),
            expired_leases=fleet.usage[pool].expired_leases + expired.count(pool),
        )
        for pool in set(arms.pool.tolist())
    }
    changes = Changes(arms=[arms], usage=usage, priors=advance_priors(fleet, arms))
    return Outcome(changes, late, clean_since)


def relearn(fleet: Fleet, arms: Arms, history: Callable[[Ints], Reports]) -> Changes:
    """Learn these components again, after some of their stored reports changed in `novelty`.

    `arms` is a copy of their rows, with ascending keys. It is changed, and is part of the result.
    """
    _relearn(fleet, arms, np.arange(len(arms)), history)
    return Changes(arms=[arms], priors=advance_priors(fleet, arms))


def _last_verdict(usage: Usage, arms: Arms, pool: int, now: float) -> float | None:
    newest = np.fmax.reduce(arms.observed_at[arms.pool == pool], initial=usage.last_verdict_at or 0)
    return min(float(newest), now) or None


def _end_leases(arms: Arms, position: Ints, reports: Reports) -> Mask:
    """Returns which reports come from checks that a blackout had told to stop."""
    if reports.lease_secret is None:
        return np.zeros(len(position), bool)
    held = arms.lease_secret[position]
    ends = (held != NO_LEASE) & (held == reports.lease_secret)
    stopped: Mask = ends & (reports.time >= arms.lease_stop_at[position])
    arms.end_leases(position[ends])
    return stopped


def _observe(fleet: Fleet, arms: Arms, position: Ints, reports: Reports) -> tuple[Mask, Floats]:
    """Apply the conclusive reports that are newer than their arm's state, oldest first."""
    conclusive = reports.state != State.INCONCLUSIVE
    known = arms.observed_at[position]
    outranked = (reports.time == known) & (reports.state <= arms.abnormal[position])
    late = conclusive & ((reports.time < known) | outranked)

    order = np.lexsort((reports.state, reports.time, position))
    order = order[(conclusive & ~late)[order]]
    arm, time, hit = position[order], reports.time[order], reports.state[order] == State.ABNORMAL
    first, last = np.ones((2, len(arm)), bool)
    first[1:] = last[:-1] = arm[1:] != arm[:-1]

    def before(stored: NDArray[Any], after_each: NDArray[Any]) -> NDArray[Any]:
        """A value as each report found it: left by the report before, or else stored."""
        return np.where(first, stored[arm], np.concatenate([after_each[:1], after_each[:-1]]))

    slot, manual = fleet.terms.slot[arms.pool], fleet.terms.manual_repair[arms.pool]
    probed_in = timing.slot_numbers(time, slot[arm])
    age = np.maximum(probed_in - before(timing.reset_slots(arms, slot), probed_in + hit), 0)
    since = before(np.fmax(arms.observed_at, arms.repaired_at), time)
    # A component that awaits repair was not at risk, and at age 0 only a first hit is news.
    broken = manual[arm] & before(arms.under_repair, hit)
    is_news = (age > 0) | (hit & ~before(arms.abnormal, hit))
    teaches = ~np.isnan(since) & ~broken & is_news
    novelty = np.zeros(len(arm), int) if reports.novelty is None else reports.novelty[order]
    started = time if reports.started is None else reports.started[order]
    _learn(
        fleet,
        arms,
        arm[teaches],
        (age * slot[arm])[teaches],
        (hit & (novelty <= Novelty.NEW))[teaches],
    )
    _settle(
        arms, arm[last], time[last], hit[last], (manual[arm] & (novelty != Novelty.DISMISSED))[last]
    )
    _answer_flags(arms, arm, started)

    clean_since = np.full(len(position), np.nan)
    clean_since[order] = np.where(since <= time, since, np.nan)
    return late, clean_since


def _settle(arms: Arms, rows: Ints, time: Floats, abnormal: Mask, manual: Mask) -> None:
    """Make these the newest observations, and clear what they supersede."""
    arms.observed_at[rows], arms.abnormal[rows] = time, abnormal
    arms.repaired_at[rows[arms.repaired_at[rows] <= time]] = np.nan
    arms.under_repair[rows] = manual & abnormal & np.isnan(arms.repaired_at[rows])
    reached = rows[arms.failed_at[rows] <= time]
    arms.failed_at[reached], arms.failures[reached] = np.nan, 0


def _answer_flags(arms: Arms, rows: Ints, started: Floats) -> None:
    """A check answers only the requests and alerts that came before it began."""
    arms.requested_at[rows[arms.requested_at[rows] <= started]] = np.nan
    answered = rows[arms.alert_at[rows] < started]
    arms.alert_at[answered], arms.alert_severity[answered] = np.nan, 0


def _learn(fleet: Fleet, arms: Arms, arm: Ints, exposure: Floats, hit: Mask) -> None:
    """Feed each arm its probes in order: every round takes one probe of each. `arm` ascends."""
    np.add.at(arms.probes, arm, 1)
    np.add.at(arms.hits, arm[hit], 1)
    slot = fleet.terms.slot[arms.pool]
    counts = np.bincount(arm, minlength=len(arms))
    ends = np.cumsum(counts)
    for from_end in range(min(int(counts.max(initial=0)), LONGEST_LESSON), 0, -1):
        rows = np.flatnonzero(counts >= from_end)
        probe = ends[rows] - from_end
        arms.evidence[rows] = learning.add_probe(
            arms.evidence[rows], exposure[probe], hit[probe], slot[rows]
        )


def _back_off(arms: Arms, position: Ints, reports: Reports, stopped: Mask) -> None:
    failed = (reports.state == State.INCONCLUSIVE) & ~stopped
    failed &= ~(reports.time <= arms.observed_at[position])
    np.add.at(arms.failures, position[failed], 1)
    np.fmax.at(arms.failed_at, position[failed], reports.time[failed])


def _worth_relearning(arms: Arms, rows: Ints, reports: int) -> Ints:
    """Those that know least, with no more history together than this batch can pay for."""
    rows = rows[arms.probes[rows] < RELEARN_BELOW_PROBES]
    rows = rows[np.argsort(arms.probes[rows], kind="stable")]
    return np.sort(rows[np.cumsum(arms.probes[rows]) <= _RELEARNED_PROBES + 4 * reports])


def _relearn(fleet: Fleet, arms: Arms, rows: Ints, history: Callable[[Ints], Reports]) -> None:
    """Learn from the stored history, so that reports loaded after newer ones still teach."""
    stored = history(arms.key[rows])
    replayed = Arms.blank(len(rows))
    replayed.key, replayed.pool = arms.key[rows], arms.pool[rows]
    _observe(fleet, replayed, np.searchsorted(replayed.key, stored.key), stored)
    # A pruned history knows less than the component does.
    better = replayed.probes >= arms.probes[rows]
    for name in ("evidence", "probes", "hits"):
        getattr(arms, name)[rows[better]] = getattr(replayed, name)[better]
