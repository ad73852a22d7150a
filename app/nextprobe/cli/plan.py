"""`nextprobe plan`: whether the budget is enough, and what more would buy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.options import AsJson, Pool, text_option
from nextprobe.cli.terminal import print_fields, print_json, print_table, progress, remark, say

if TYPE_CHECKING:
    from nextprobe.client import Plan

_ABANDONED_SHOWN = 5


def plan(
    pool: Pool = "default",
    budget: Annotated[int | None, text_option("K", "Try this budget, not the pool's.")] = None,
    target_cost: Annotated[
        float | None, text_option("COST", "Find the smallest budget that reaches this cost.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show what the budget achieves, and what one more probe would buy."""
    with connect(url, token) as client, progress("Planning"):
        result = client.plan(pool, budget=budget, target_cost=target_cost)
    if as_json:
        print_json(result)
        return
    if not result.components:
        remark(f"The pool {pool} has no active components. Run `nextprobe import FILE`.")
        return
    title = f"Pool {result.pool}: {words.counted(result.components, 'component')}, "
    title += f"{words.counted(result.budget, 'probe')} every {words.setting(result.slot)}"
    print_fields(
        title,
        {
            "Lowest possible cost": f"{words.number(result.lower_bound)} a slot",
            "Round robin's cost": f"{words.number(result.round_robin_cost)} a slot",
            "One more probe a slot": _one_more(result),
            "Time to detection": _detection(result),
            "Deadlines": _deadlines(result),
            "Never worth a probe": _abandoned(result),
            "Target": None if target_cost is None else _target(result, target_cost),
        },
    )
    say("")
    print_table([">Budget", ">Lowest cost", ">Round robin", ""], _curve(result))


def _one_more(plan: "Plan") -> str:
    more = next((point for point in plan.curve if point.budget == plan.budget + 1), None)
    saving = plan.lower_bound - more.lower_bound if more else plan.subsidy
    if saving <= 0 or not plan.lower_bound:
        return "saves nothing"
    return f"saves {words.number(saving)} a slot ({words.percent(saving / plan.lower_bound)})"


def _detection(plan: "Plan") -> str | None:
    if plan.detection_time is None:
        return None
    ours, theirs = words.span(plan.detection_time), words.span(plan.round_robin_detection_time)
    return f"{ours} on average (round robin: {theirs})"


def _deadlines(plan: "Plan") -> str | None:
    deadlines = plan.deadlines
    if not deadlines.components:
        return None
    if deadlines.required_budget is None:
        return "cannot all be met at any budget; shorten the blackouts"
    verdict = "can all be met" if deadlines.feasible else "cannot all be met"
    return f"{verdict}; they need a budget of {deadlines.required_budget:,}"


def _abandoned(plan: "Plan") -> str | None:
    if not plan.abandoned_count:
        return None
    names = ", ".join(plan.abandoned[:_ABANDONED_SHOWN])
    names += ", ..." if plan.abandoned_count > _ABANDONED_SHOWN else ""
    advice = "Set a --max-interval to have them checked anyway."
    return f"{words.counted(plan.abandoned_count, 'component')}: {names}\n{advice}"


def _target(plan: "Plan", cost: float) -> str:
    if plan.smallest_budget is None:
        return f"no budget reaches a cost of {words.number(cost)}"
    return f"a cost of {words.number(cost)} needs a budget of {plan.smallest_budget:,}"


def _curve(plan: "Plan") -> Iterator[tuple[str, ...]]:
    for point in plan.curve:
        costs = words.number(point.lower_bound), words.number(point.round_robin_cost)
        yield f"{point.budget:,}", *costs, "<- this plan" if point.budget == plan.budget else ""
