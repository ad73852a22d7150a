"""`nextprobe scorecard`: whether the schedule did better than checking in turn."""

from typing import TYPE_CHECKING

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.hints import why_empty
from nextprobe.cli.options import AsJson, End, Pool, Start
from nextprobe.cli.terminal import print_json, print_table, progress, remark, say

if TYPE_CHECKING:
    from nextprobe.schemas.scorecards import CostTier


def scorecard(
    pool: Pool = "default",
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show what the schedule achieved beside checking in turn, and the time to detect and fix."""
    with connect(url, token) as client, progress("Reading the history"):
        card = client.scorecard(pool, start=start, end=end)
        hint = None if card.tiers else why_empty(client, pool)
    if as_json:
        print_json(card)
        return
    if hint:
        remark(hint)
        return
    checks = words.counted(card.checks, "check")
    say(
        card.summary,
        f"Pool {card.pool}, from {words.stamp(card.start)} to {words.stamp(card.end)}: "
        + (f"about {checks}, going by a sample." if card.sampled else f"{checks}."),
        "",
    )
    headers = ["Cost", ">Components", ">Findings", "Time to detect", "In turn"]
    print_table([*headers, ">Fixed", "Time to fix", ">Unfixed"], map(_tier, card.tiers))
    if card.verdict == "better" and _lead(card.tiers[0]) > 0 > _lead(card.tiers[-1]):
        say("", "Dear components are found sooner by letting cheap ones wait.")


def _lead(tier: "CostTier") -> float:
    return (tier.round_robin_time_to_detect or 0) - (tier.time_to_detect or 0)


def _tier(tier: "CostTier") -> list[str]:
    costs = dict.fromkeys(map(words.number, (tier.min_cost, tier.max_cost)))
    return [
        " to ".join(costs),
        f"{tier.components:,}",
        f"{tier.findings:,}",
        words.span(tier.time_to_detect),
        words.span(tier.round_robin_time_to_detect),
        f"{tier.fixed:,}",
        words.span(tier.time_to_fix),
        f"{tier.unfixed:,}",
    ]
