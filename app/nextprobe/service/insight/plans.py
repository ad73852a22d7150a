"""How good a pool's schedule can be, and what another budget would buy."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask, Objects
from nextprobe.model.profiles import Profiles
from nextprobe.model.relaxation import Solution
from nextprobe.scheduling.bounds import Bounds
from nextprobe.scheduling.deadlines import NO_DEADLINE, required_budget
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.plans import BudgetPoint, Deadlines, Plan
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.insight.turns import Turns
from nextprobe.service.insight.waits import pool_wait

_MOST_LISTED = 10_000
_CURVE_MULTIPLES = (0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 2, 2.5, 3)
_MOST_KEPT = 16

# A plan of a million components takes a core and much memory for seconds, so plans take turns.
_turns = Turns("plans", places_in_line=12)


class _Snapshot(NamedTuple):
    """What a plan needs of the pool's active components."""

    ids: Objects
    costs: Floats
    efforts: Floats
    has_deadline: Mask
    intervals: Ints
    profiles: Profiles


def make_plan(
    store: Store, caller: Caller, pool_name: str, budget: int | None, target_cost: float | None
) -> Plan:
    """A plan is kept until a risk changes, or the slot does, which moves blackouts closer."""
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        key = (budget, target_cost, pool.slot_of(store.clock()) if pool.blackouts else None)
        kept: Plan | None = fleet.caches[pool.id].until_risks_change.get(key)
        lightest = fleet.caches[pool.id].workload.efforts(fleet, pool).lightest
        wait = pool_wait(fleet, pool, store.clock(), lightest)
    if kept is None:
        kept = _make_plan(store, caller, pool_name, key)
    is_capped = wait is not None and wait.cause == "max_running"
    return kept.model_copy(update={"limited_by": "max_running"}) if is_capped else kept


def _make_plan(
    store: Store, caller: Caller, pool_name: str, key: tuple[int | None, float | None, int | None]
) -> Plan:
    budget, target_cost, _ = key
    with _turns.take():
        with store.lock:
            fleet = store.fleet
            pool = caller.pool(fleet, pool_name)
            kept: dict[object, Plan] = fleet.caches[pool.id].until_risks_change
            if key in kept:
                return kept[key]
            members = fleet.members(pool)
        snapshot = _snapshot(store, fleet, pool, members)
        chosen = pool.budget if budget is None else budget
        plan = _solve(snapshot, pool, chosen, target_cost, store.clock(), store.give_way)
        with store.lock:
            if len(kept) >= _MOST_KEPT:
                kept.clear()
            kept[key] = plan
        return plan


def _snapshot(store: Store, fleet: Fleet, pool: Pool, members: Ints) -> _Snapshot:
    """Copied a chunk at a time, so that schedules and reports go on meanwhile."""

    def copy(rows: Ints) -> _Snapshot:
        arms, derived = fleet.arms, fleet.derived
        rows = rows[(arms.pool[rows] == pool.id) & (derived.available_from[rows] < np.inf)]
        deadlines = derived.due[rows] != NO_DEADLINE, derived.interval[rows]
        columns = arms.id[rows], arms.cost[rows], arms.effort[rows]
        return _Snapshot(*columns, *deadlines, fleet.risk.profiles(rows))

    *columns, parts = zip(*store.map_chunks(copy, members), strict=True)
    if parts[0].bank is not parts[-1].bank:  # The fleet renumbered its table profiles meanwhile.
        return _snapshot(store, fleet, pool, members)
    arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
    return _Snapshot._make([*map(np.concatenate, columns), replace(parts[0], **joined)])


def _solve(
    snapshot: _Snapshot,
    pool: Pool,
    budget: int,
    target: float | None,
    now: float,
    pause: Callable[[], None],
) -> Plan:
    bounds = Bounds(pool, snapshot.profiles, snapshot.costs, snapshot.efforts, pause)
    reach = bounds.at(budget)
    solution = reach.relaxation.solve(budget)
    abandoned = np.flatnonzero(reach.fits)[solution.abandoned & ~snapshot.has_deadline[reach.fits]]
    too_heavy, bound = np.flatnonzero(~reach.fits), snapshot.has_deadline
    needed = required_budget(
        snapshot.intervals[bound], snapshot.efforts[bound], pool.open_slots, pool.slot_of(now)
    )
    curve = _curve(bounds, budget, solution)

    def seconds(slots: float | None) -> float | None:
        return None if slots is None else slots * pool.slot

    def dearest(which: Ints) -> list[str]:
        order = np.argsort(-snapshot.costs[which], kind="stable")
        return sorted(snapshot.ids[which[order[:_MOST_LISTED]]])

    return Plan(
        **vars(curve[budget]),
        pool=pool.name,
        slot=pool.slot,
        components=len(snapshot.ids),
        abandoned=dearest(abandoned),
        abandoned_count=len(abandoned),
        too_heavy=dearest(too_heavy),
        too_heavy_count=len(too_heavy),
        max_running=pool.max_running,
        detection_time=seconds(solution.detection_slots),
        round_robin_detection_time=seconds(reach.relaxation.round_robin_detection_slots(budget)),
        deadlines=Deadlines(
            components=int(bound.sum()),
            feasible=needed is not None and needed <= budget,
            required_budget=needed,
        ),
        curve=list(curve.values()),
        smallest_budget=None if target is None else bounds.smallest_budget(target),
    )


def _curve(bounds: Bounds, budget: int, solution: Solution) -> dict[int, BudgetPoint]:
    budgets = {round(max(budget, 4) * multiple) for multiple in _CURVE_MULTIPLES}
    points = {}
    for each in sorted(budgets | {budget, budget + 1}):
        reach = bounds.at(each)
        if each == budget:
            solved = solution
        elif each == budget + 1:  # A sample's error would swamp what one more probe saves.
            solved = reach.relaxation.solve(each)
        else:
            (solved,) = reach.relaxation.curve([each])
        points[each] = BudgetPoint(
            budget=each,
            lower_bound=solved.lower_bound + reach.unreached_cost,
            subsidy=solved.subsidy,
            round_robin_cost=reach.relaxation.round_robin_cost(each) + reach.unreached_cost,
        )
    return points
