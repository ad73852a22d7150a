"""A pool's expected cost over time. It comes from the history, so loaded results show too."""

import math
from itertools import groupby
from operator import itemgetter

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.state.conditions import CONDITIONS
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.summaries import Trend, TrendPoint
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.insight import exposure
from nextprobe.storage import insight, observations
from nextprobe.units import to_datetime

_POINTS = 48
_SAMPLE = 400


def cost_trend(store: Store, caller: Caller, pool_name: str, period: float, at: float) -> Trend:
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        members, one_round = exposure.in_service(fleet, pool), exposure.round_time(fleet, pool)
        is_new = CONDITIONS["new"](fleet, members, at)
        samples = [_sample_by_cost(fleet, members[which]) for which in (~is_new, is_new)]
        is_present = at >= (fleet.usage[pool.id].last_verdict_at or -math.inf)
    step = pool.slot * math.ceil(period / (_POINTS - 1) / pool.slot)
    times = at - step * np.arange(math.floor(period / step), -1, -1)

    # One entry for each sampled component at each time.
    rows, weights = (np.concatenate(each).repeat(len(times)) for each in zip(*samples, strict=True))
    point = np.arange(len(rows)) % len(times)
    checked_at, hit = _last_checks(store, rows, times[point])
    was_checked = ~np.isnan(checked_at)
    repaired_at = _last_repairs(store, fleet, rows, times[point])
    is_repaired = checked_at <= repaired_at
    reset_at, hit = np.where(is_repaired, repaired_at, checked_at), hit & ~is_repaired
    with store.lock:
        probability = _probability(fleet, pool, rows, times[point], reset_at, hit, one_round)
    checked, unchecked = (
        np.bincount(point, weights * probability * which, len(times)).astype(float)
        for which in (was_checked, ~was_checked)
    )

    first = int(point[was_checked].min(initial=len(times)))
    if is_present and not is_new.all():
        first = min(first, len(times) - 1)
        checked[-1], unchecked[-1] = _present_costs(store, fleet, pool, members, at, one_round)
    points = [
        TrendPoint(at=to_datetime(times[n]), expected_cost=checked[n], unchecked_cost=unchecked[n])
        for n in range(first, len(times))
    ]
    return Trend(pool=pool.name, sampled=bool((~is_new).sum() > _SAMPLE), points=points)


def _present_costs(
    store: Store, fleet: Fleet, pool: Pool, members: Ints, at: float, one_round: float
) -> Floats:
    """Over all components, so that the last point is the summary's."""

    def costs(rows: Ints) -> tuple[float, float]:
        checked = exposure.among_checked(fleet, pool, rows, at)
        return checked[0], exposure.among_unchecked(fleet, rows, at, one_round)[0]

    totals: Floats = np.sum(store.map_chunks(costs, members), axis=0)
    return totals


def _last_checks(store: Store, rows: Ints, times: Floats) -> tuple[Floats, Mask]:
    """The time of the check before each, or NaN, and whether it was abnormal."""
    moments = list(zip(rows.tolist(), times.tolist(), strict=True))
    with store.database.read() as db:
        found = {(row, at): check for row, at, *check in observations.last_before(db, moments)}
    checked_at, state = np.array([found[each] for each in moments], np.float64).reshape(-1, 2).T
    return checked_at, state > 0


def _last_repairs(store: Store, fleet: Fleet, rows: Ints, times: Floats) -> Floats:
    """The time of the manual repair before each, or NaN."""
    with store.database.read() as db:
        earlier = insight.restarts_of(db, set(rows.tolist()))
    with store.lock:
        newest = fleet.arms.repaired_at[rows]  # Findings from before an upgrade lack the time.
    repaired_at = np.where(newest <= times, newest, np.nan)
    for row, repairs in groupby(sorted(earlier), itemgetter(0)):
        own, at = np.array([time for _, time in repairs]), np.flatnonzero(rows == row)
        before = np.append(np.nan, own)[own.searchsorted(times[at], "right")]
        repaired_at[at] = np.fmax(repaired_at[at], before)
    return repaired_at


def _probability(
    fleet: Fleet,
    pool: Pool,
    rows: Ints,
    times: Floats,
    reset_at: Floats,
    hit: Mask,
    one_round: float,
) -> Floats:
    probability = fleet.risk.past_probability(rows, times, reset_at, hit)
    if pool.repair == "manual":
        probability[hit] = 0.0  # It was under repair.
    unchecked = exposure.unchecked_probability(fleet, rows, times, one_round)
    is_registered = fleet.arms.created_at[rows] <= times
    return np.where(np.isnan(reset_at), unchecked * is_registered, probability)


def _sample_by_cost(fleet: Fleet, rows: Ints) -> tuple[Ints, Floats]:
    """Rows spread evenly over the total cost, and the cost that each one stands for."""
    costs = fleet.arms.cost[rows]
    if len(rows) <= _SAMPLE:
        return rows, costs
    running = np.cumsum(costs)
    share = running[-1] / _SAMPLE
    picks = np.searchsorted(running, (np.arange(_SAMPLE) + 0.5) * share)
    positions, times_picked = np.unique(picks, return_counts=True)
    return rows[positions], times_picked * share
