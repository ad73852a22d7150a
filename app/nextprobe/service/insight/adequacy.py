"""Whether a budget is enough. That has an answer only where someone has said what it is for."""

from nextprobe.scheduling.outlook import SHORTEST_SPAN
from nextprobe.schemas.plans import Plan
from nextprobe.schemas.summaries import Adequacy, AdequacyKind
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.insight import exposure
from nextprobe.service.insight.plans import make_plan
from nextprobe.units import counted, rough_duration


def judged_plan(
    store: Store, caller: Caller, pool_name: str, budget: int | None, target_cost: float | None
) -> Plan:
    """The plan, with what it rests on and whether its budget is enough."""
    plan = make_plan(store, caller, pool_name, budget, target_cost)
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        basis, efforts = (
            exposure.basis_of(fleet, pool),
            fleet.arms.effort[fleet.active_members(pool)],
        )
    pace = plan.budget * float(pool.open_slots(pool.slot_of(store.clock()), SHORTEST_SPAN).mean())
    round_time = pool.slot * max(float(efforts.sum()) / pace, 1) if pace else None
    is_flawless = pool.sensitivity == pool.repair_success == 1
    kind, message = _judge(plan, round_time, target_cost, basis.first_guess, is_flawless)
    adequacy = Adequacy(kind=kind, message=message, round_time=round_time)
    return plan.model_copy(update={"basis": basis, "adequacy": adequacy})


def _judge(
    plan: Plan, round_time: float | None, target: float | None, first_guess: bool, is_flawless: bool
) -> tuple[AdequacyKind, str]:
    deadlines = plan.deadlines
    if not plan.components:
        return "unknown", "There is nothing to check."
    if round_time is None:
        return "too_small", "It checks nothing."
    if plan.too_heavy_count:
        heavy = counted(plan.too_heavy_count, "component")
        return "too_small", f"One slot of it cannot hold the check of {heavy}."
    if deadlines.components and not deadlines.feasible:
        if deadlines.required_budget is None:
            return "too_small", "No budget can meet the deadlines."
        return "too_small", f"The deadlines need a budget of {deadlines.required_budget:,}."
    if plan.abandoned_count:
        return "leaves_gaps", f"It leaves {counted(plan.abandoned_count, 'component')} unchecked."
    if target is not None and plan.lower_bound > target:
        return "too_small", "By the model's forecast, no schedule reaches the target cost with it."
    if plan.limited_by == "max_running":
        return "unknown", "The limit is max_running, not the budget, which is not being spent."
    if deadlines.components == plan.components:
        return "enough", "It can check every component as often as its max_interval asks."
    if target is not None and not is_flawless:
        return "unknown", (
            "The forecast leaves out misses and failed repairs, so the target cost may be out of"
            " reach."
        )
    if target is not None and not first_guess:
        return "enough", "By the model's forecast, it can reach the target cost."
    return "unknown", (
        f"One round of all components takes {rough_duration(round_time)}. Set a max_interval for"
        " the pool to say how long is too long."
    )
