"""A pool at a glance: its state now, and its expected cost over time."""

import math
from collections import Counter

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.scheduling.state.conditions import CONDITIONS
from nextprobe.schemas.summaries import PoolSummary, Trend, TrendPoint
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.storage import findings, observations
from nextprobe.units import optional_datetime, to_datetime

_COUNTED = [name for name in CONDITIONS if name in PoolSummary.model_fields]
_TREND_POINTS = 48
_TREND_SAMPLE = 400


def summarise(store: Store, caller: Caller, pool_name: str, at: float) -> PoolSummary:
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        members, usage = fleet.members(pool), fleet.usage[pool.id]
    counts: Counter[str] = Counter()

    def add_up(rows: Ints) -> Floats:
        holds = {name: CONDITIONS[name](fleet, rows, at) for name in _COUNTED}
        counts.update({name: int(np.count_nonzero(mask)) for name, mask in holds.items()})
        # An expired lease is only booked when its component is next handed out or reported.
        counts["expired_leases"] += int(fleet.arms.lapsed(rows, at).sum())
        rows = rows[~holds["new"] & ~holds["under_repair"]]
        probability = fleet.risk.probability(rows, pool.slot_of(at))
        return np.array([(fleet.arms.cost[rows] * probability).sum(), probability.sum()])

    expected_cost, expected_abnormal = np.sum(store.map_chunks(add_up, members), axis=0)
    counts["expired_leases"] += usage.expired_leases
    with store.database.read() as db:
        counts["open_findings"] = findings.count_open(db, pool.id)
    return PoolSummary(
        pool=pool.name,
        at=to_datetime(at),
        slot=pool.slot,
        hold=pool.hold(at),
        components=len(members),
        expected_cost=expected_cost,
        expected_abnormal=expected_abnormal,
        capacity=pool.capacity,
        budget_used=usage.spent(pool, at)[0],
        last_report_at=optional_datetime(usage.last_report_at),
        **counts,
    )


def cost_trend(store: Store, caller: Caller, pool_name: str, period: float, at: float) -> Trend:
    """Worked out from the history, so that a read stores nothing and loaded history shows too."""
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        members = fleet.members(pool)
        members = members[~CONDITIONS["new"](fleet, members, at)]
        sample, weights = _sample_by_cost(fleet.arms.cost[members])
        rows = members[sample]
        profiles = fleet.risk.profiles(rows)
    step = pool.slot * math.ceil(period / (_TREND_POINTS - 1) / pool.slot)
    times = at - step * np.arange(math.floor(period / step), -1, -1)
    with store.database.read() as db:
        moments = [(key, time) for key in rows.tolist() for time in times.tolist()]
        found = np.array(observations.last_before(db, moments), np.float64).reshape(-1, 4)

    key, time, checked_at, abnormal = found[~np.isnan(found[:, 2])].T
    row, point = np.searchsorted(rows, key), np.searchsorted(times, time)
    ages = np.maximum(np.floor(time / pool.slot) - np.floor(checked_at / pool.slot) - abnormal, 0)
    probability = profiles.take(row).probability(ages)
    if pool.repair == "manual":
        # It was under repair, or repaired at a time that the history does not hold.
        probability = np.where(abnormal, 0.0, probability)
    costs = np.bincount(point, weights[row] * probability, len(times))
    points = [
        TrendPoint(at=to_datetime(times[n]), expected_cost=costs[n])
        for n in range(point.min(initial=len(times)), len(times))
    ]
    return Trend(pool=pool.name, sampled=len(members) > _TREND_SAMPLE, points=points)


def _sample_by_cost(costs: Floats) -> tuple[Ints, Floats]:
    """Positions spread evenly over the total cost, and the cost that each one stands for."""
    if len(costs) <= _TREND_SAMPLE:
        return np.arange(len(costs)), costs
    running = np.cumsum(costs)
    share = running[-1] / _TREND_SAMPLE
    picks = np.searchsorted(running, (np.arange(_TREND_SAMPLE) + 0.5) * share)
    positions, times_picked = np.unique(picks, return_counts=True)
    return positions, times_picked * share
