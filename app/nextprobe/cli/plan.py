"""`nextprobe plan`: whether the budget is enough, and a forecast of what more would buy."""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.hints import why_empty
from nextprobe.cli.options import AsJson, Pool, text_option
from nextprobe.cli.terminal import print_fields, print_json, print_table, progress, remark, say

if TYPE_CHECKING:
    from nextprobe.client import Plan

_NAMES_SHOWN = 5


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
    """Show whether the budget is enough, and forecast what one more probe would buy."""
    with connect(url, token) as client, progress("Planning"):
        result = client.plan(pool, budget=budget, target_cost=target_cost)
        hint = None if result.components else why_empty(client, pool)
    if as_json:
        print_json(result)
        return
    if not result.components:
        remark(hint or f"Every component of the pool {pool} is paused, retired or under repair.")
        return
    title = f"Pool {result.pool}: {words.counted(result.components, 'component')}, "
    title += f"{words.counted(result.budget, 'probe')} every {words.setting(result.slot)}"
    print_fields(
        title,
        {
            "Enough?": _adequacy(result),
            "Deadlines": _deadlines(result),
            "Limit": _limit(result),
            "Too heavy for a slot": _named(
                result.too_heavy, result.too_heavy_count, "Raise the --budget, or lower the effort."
            ),
            "Never worth a probe": _named(
                result.abandoned,
                result.abandoned_count,
                "Set a --max-interval to have them checked anyway.",
            ),
        },
    )
    say("")
    is_guess = result.basis is not None and result.basis.first_guess
    print_fields(
        f"The model's forecast{', a first guess' * is_guess}",
        {
            "Basis": result.basis.message if result.basis else None,
            "Lowest possible cost": f"{words.number(result.lower_bound)} a slot",
            "Round robin's cost": f"{words.number(result.round_robin_cost)} a slot",
            "One more probe a slot": _one_more(result),
            "Target": None if target_cost is None else _target(result, target_cost),
        },
    )
    say("")
    print_table([">Budget", ">Lowest cost", ">Round robin", ""], _curve(result))
    say("", f"For what was really achieved, see `nextprobe scorecard --pool {shlex.quote(pool)}`.")


def _adequacy(plan: "Plan") -> str | None:
    if plan.adequacy is None:
        return None
    answer = {"enough": "Yes", "unknown": "Unknown"}.get(plan.adequacy.kind, "No")
    return f"{answer}. {plan.adequacy.message}"


def _limit(plan: "Plan") -> str | None:
    if plan.limited_by != "max_running":
        return None
    return f"--max-running ({plan.max_running}) holds checks back, so more budget buys nothing"


def _one_more(plan: "Plan") -> str:
    more = next((point for point in plan.curve if point.budget == plan.budget + 1), None)
    saving = plan.lower_bound - more.lower_bound if more else plan.subsidy
    if saving <= 0 or not plan.lower_bound:
        return "saves nothing"
    return f"saves {words.number(saving)} a slot"


def _deadlines(plan: "Plan") -> str | None:
    deadlines = plan.deadlines
    if not deadlines.components:
        return None
    if deadlines.required_budget is None:
        return "cannot all be met at any budget; shorten the blackouts"
    verdict = "can all be met" if deadlines.feasible else "cannot all be met"
    return f"{verdict}; they need a budget of {deadlines.required_budget:,}"


def _named(ids: list[str], count: int, advice: str) -> str | None:
    if not count:
        return None
    names = ", ".join(ids[:_NAMES_SHOWN]) + (", ..." if count > _NAMES_SHOWN else "")
    return f"{words.counted(count, 'component')}: {names}\n{advice}"


def _target(plan: "Plan", cost: float) -> str:
    if plan.smallest_budget is None:
        return f"no budget reaches a cost of {words.number(cost)}"
    return f"a cost of {words.number(cost)} needs a budget of {plan.smallest_budget:,}"


def _curve(plan: "Plan") -> Iterator[tuple[str, ...]]:
    for point in plan.curve:
        costs = words.number(point.lower_bound), words.number(point.round_robin_cost)
        yield f"{point.budget:,}", *costs, "<- this plan" if point.budget == plan.budget else ""
