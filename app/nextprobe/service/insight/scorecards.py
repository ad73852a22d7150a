"""What a pool's schedule achieved beside round robin, and how long findings took, by cost."""

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.model.scorecard import FEWEST_FINDINGS, Members, Score, score
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.state.arms import Arms
from nextprobe.schemas.scorecards import CostTier, Scorecard, Share, Verdict
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.insight.coverage import known_part
from nextprobe.service.insight.histories import MOST_CHECKS, Sample, cut_into_gaps, read_sample
from nextprobe.service.insight.turns import Turns
from nextprobe.storage import insight
from nextprobe.units import counted, to_datetime

_MOST_TIERS = 5
_WORTH_SAYING = 0.2  # of the cost, in components that have gone unchecked

_turns = Turns("scorecards", places_in_line=8)


def make_scorecard(
    store: Store, caller: Caller, pool_name: str, start: float, end: float
) -> Scorecard:
    with store.read() as fleet:
        pool = caller.pool(fleet, pool_name)
        arms, rows = fleet.arms, fleet.members(pool)
        cost, probes, in_service = arms.cost[rows], arms.probes[rows], ~arms.retired[rows]
        was_hit = arms.hits[rows] > 0
    start, end = known_part(store, (start, min(end, store.clock())))
    if probes.max(initial=0) > MOST_CHECKS:  # One component alone could break the bound.
        start = max(start, end - MOST_CHECKS * pool.slot)
    floors = _tier_floors(cost)
    tier = _tier_of(cost, floors)

    with _turns.take():
        # Those that were ever hit carry the result, so they are sampled apart from the rest.
        sample = read_sample(store, rows, 2 * tier + was_hit, start, end)
        with store.lock:
            sampled = arms.take(sample.rows)
        if len(sample.checks):
            start = max(start, float(sample.checks[:, 1].min()))
        result = _score(store, pool, sampled, sample, start, end)
    with store.database.read() as db:
        fixes = np.array(insight.fixes_by_cost(db, pool.id, start, end), np.float64).reshape(-1, 4)

    in_period = sample.checks[sample.checks[:, 1] >= start, 0]
    findings = round(float(sample.weight @ (result.found + result.found_at_first)))
    share = result.share and Share(**dict(zip(Share.model_fields, result.share, strict=True)))
    verdict, summary = _judge(result, findings)
    tiers = [
        _describe_tier(
            pool,
            cost[tier == number],
            int(in_service[tier == number].sum()),
            result,
            sample.weight * (_tier_of(sampled.cost, floors) == number),
            fixes[_tier_of(fixes[:, 0], floors) == number],
        )
        for number in reversed(range(len(floors)))
    ]
    return Scorecard(
        pool=pool.name,
        start=to_datetime(start),
        end=to_datetime(end),
        verdict=verdict,
        summary=summary,
        findings=findings,
        checks=round(sample.weight[np.searchsorted(sample.rows, in_period)].sum()),
        of_round_robin=share,
        unchecked_share=result.unchecked_share,
        sampled=len(sample.rows) < len(rows),
        tiers=tiers,
    )


def _score(store: Store, pool: Pool, arms: Arms, sample: Sample, start: float, end: float) -> Score:
    if not len(sample.checks):
        return Score(*np.zeros((4, len(arms))))
    repairs = []
    if pool.repair == "manual":
        with store.database.read() as db:
            repairs = insight.repairs_of(db, sample.rows.tolist(), end)
    gaps = cut_into_gaps(pool, arms, sample.checks, np.reshape(repairs, (-1, 2)), start, end)
    groups = np.unique([group or "" for group in arms.group], return_inverse=True)[1]
    members = Members(arms.cost, arms.effort, groups, sample.weight)
    length = pool.slot_of(end) - pool.slot_of(start) + 1
    return score(gaps, length, members, pool.sensitivity, pool.repair_success)


def _judge(result: Score, findings: int) -> tuple[Verdict, str]:
    if result.share is None:
        summary = f"Too few findings to compare with checking in turn: {findings:,} in this period."
        if result.found.sum() >= FEWEST_FINDINGS:
            return "too_few_findings", f"{summary} None of them cost anything."
        needed = f"It takes {FEWEST_FINDINGS}, not counting those of a component's first check."
        return "too_few_findings", f"{summary} {needed}"
    estimate, low, high = result.share
    verdict: Verdict = "better" if high < 1 else "worse" if low > 1 else "no_clear_difference"
    summary = (
        f"{verdict.replace('_', ' ').capitalize()}"
        f" {'from' if verdict == 'no_clear_difference' else 'than'} checking in turn: undetected"
        f" compromise cost about {estimate:.0%} of what that would have left (90% interval:"
        f" {low:.0%} to {high:.0%}), going by {counted(findings, 'finding')}."
    )
    if (unchecked := result.unchecked_share or 0) >= _WORTH_SAYING:
        summary += f" About {unchecked:.0%} of it is what may be hiding in unchecked components."
    return verdict, summary


def _tier_floors(cost: Floats) -> Floats:
    """The lowest cost of each tier. A few costs are a tier each; more go by powers of ten."""
    distinct = np.unique(cost)
    if len(distinct) <= _MOST_TIERS:
        return distinct
    power = np.floor(np.log10(np.maximum(distinct, distinct[1] if distinct[0] == 0 else 0)))
    power = np.maximum(power, power[-1] - _MOST_TIERS + 1)
    return distinct[np.unique(power, return_index=True)[1]]


def _tier_of(cost: Floats, floors: Floats) -> Ints:
    return np.searchsorted(floors[1:], cost, "right")


def _describe_tier(
    pool: Pool, cost: Floats, components: int, result: Score, weight: Floats, fixes: Floats
) -> CostTier:
    """`weight` is 0 for the sample's components of other tiers."""
    timed = float(weight @ result.found)
    _, fixed, time_fixing, fixed_or_not = fixes.sum(axis=0)

    def mean_time(slots: Floats) -> float | None:
        return pool.slot * float(weight @ slots) / timed if round(timed) else None

    return CostTier(
        min_cost=cost.min(),
        max_cost=cost.max(),
        components=components,
        findings=round(timed + float(weight @ result.found_at_first)),
        time_to_detect=mean_time(result.unseen),
        round_robin_time_to_detect=mean_time(result.unseen_in_turn),
        fixed=round(fixed),
        time_to_fix=time_fixing / fixed if fixed else None,
        unfixed=round(fixed_or_not - fixed),
    )
