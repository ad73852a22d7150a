"""How good a pool's schedule can be, and what another budget would buy."""

import threading
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask, Objects
from nextprobe.model.profiles import Profiles
from nextprobe.model.relaxation import Relaxation
from nextprobe.problems import Unavailable
from nextprobe.scheduling.deadlines import NO_DEADLINE, required_budget
from nextprobe.scheduling.pools import Pool
from nextprobe.schemas.plans import BudgetPoint, Deadlines, Plan
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store

_ABANDONED_LISTED = 10_000
_CURVE_MULTIPLES = (0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 2, 2.5, 3)
_MOST_KEPT = 16

# A plan of a million components takes a core and much memory for seconds, so plans take turns.
_planning = threading.Lock()
# Each that waits holds one of the threads that all reads share.
_places_in_line = threading.Semaphore(12)


@dataclass(frozen=True)
class _Snapshot:
    ids: Objects
    costs: Floats
    profiles: Profiles
    has_deadline: Mask
    intervals: Ints


def make_plan(
    store: Store, caller: Caller, pool_name: str, budget: int | None, target_cost: float | None
) -> Plan:
    """A plan is kept until a risk changes, or the slot does, which moves blackouts closer."""
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        key = (budget, target_cost, pool.slot_of(store.clock()) if pool.blackouts else None)
        kept: Plan | None = fleet.caches[pool.id].until_risks_change.get(key)
    if kept:
        return kept
    if not _places_in_line.acquire(blocking=False):
        raise Unavailable("too many plans are being worked out; try again")
    try:
        return _make_plan(store, caller, pool_name, key)
    finally:
        _places_in_line.release()


def _make_plan(
    store: Store, caller: Caller, pool_name: str, key: tuple[int | None, float | None, int | None]
) -> Plan:
    budget, target_cost, _ = key
    with _planning:
        with store.lock:
            fleet = store.fleet
            pool = caller.pool(fleet, pool_name)
            kept: dict[object, Plan] = fleet.caches[pool.id].until_risks_change
            if key in kept:
                return kept[key]
            rows = fleet.active_members(pool)
            has_deadline = fleet.derived.due[rows] != NO_DEADLINE
            snapshot = _Snapshot(
                fleet.arms.id[rows],
                fleet.arms.cost[rows],
                fleet.risk.profiles(rows),
                has_deadline,
                fleet.derived.interval[rows[has_deadline]],
            )
        chosen = pool.budget if budget is None else budget
        plan = _solve(snapshot, pool, chosen, target_cost, store.clock())
        with store.lock:
            if len(kept) >= _MOST_KEPT:
                kept.clear()
            kept[key] = plan
        return plan


def _solve(snapshot: _Snapshot, pool: Pool, budget: int, target: float | None, now: float) -> Plan:
    relaxation = Relaxation(snapshot.profiles, snapshot.costs)
    solution = relaxation.solve(budget)
    abandoned = np.flatnonzero(solution.abandoned & ~snapshot.has_deadline)
    dearest = abandoned[np.argsort(-snapshot.costs[abandoned], kind="stable")[:_ABANDONED_LISTED]]
    needed = required_budget(snapshot.intervals, pool.open_slots, pool.slot_of(now))

    # The rest of the curve may come from a sample, whose error would swamp one probe's saving.
    solutions = {budget: solution, budget + 1: relaxation.solve(budget + 1)}
    others = {round(max(budget, 4) * multiple) for multiple in _CURVE_MULTIPLES} - solutions.keys()
    solutions |= zip(others, relaxation.curve(others), strict=True)
    curve = {
        each: BudgetPoint(
            budget=each,
            lower_bound=solved.lower_bound,
            subsidy=solved.subsidy,
            round_robin_cost=relaxation.round_robin_cost(each),
        )
        for each, solved in sorted(solutions.items())
    }

    def seconds(slots: float | None) -> float | None:
        return None if slots is None else slots * pool.slot

    return Plan(
        **vars(curve[budget]),
        pool=pool.name,
        slot=pool.slot,
        components=len(snapshot.ids),
        abandoned=sorted(snapshot.ids[dearest]),
        abandoned_count=len(abandoned),
        detection_time=seconds(solution.detection_slots),
        round_robin_detection_time=seconds(relaxation.round_robin_detection_slots(budget)),
        deadlines=Deadlines(
            components=len(snapshot.intervals),
            feasible=needed is not None and needed <= budget,
            required_budget=needed,
        ),
        curve=list(curve.values()),
        smallest_budget=None if target is None else relaxation.smallest_budget(target),
    )
