"""Runs several policies on the same attacks, and sums each up with 95% confidence intervals."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.problems import InvalidInput, quoted
from nextprobe.simulation.policies import POLICIES, ROUND_ROBIN
from nextprobe.simulation.runs import Run, play
from nextprobe.simulation.scenario import BLOCKS, Scenario

_STUDENT_T = 2.093  # the 97.5% point at BLOCKS - 1 degrees of freedom


@dataclass(frozen=True)
class Estimate:
    value: float
    margin: float  # half the width of the interval


@dataclass(frozen=True)
class Result:
    """One policy. Times are seconds, and a figure that would divide by zero is None."""

    policy: str
    cost: Estimate  # a slot
    of_round_robin: Estimate | None
    of_lower_bound: float | None
    mean_time_to_detection: Estimate | None
    p95_time_to_detection: float | None
    unfound: float  # incidents still open at the end of a run
    probes: float  # a slot


@dataclass(frozen=True)
class Comparison:
    components: int
    budget: int
    slot: float
    slots: int
    warmup: int
    runs: int
    seed: int
    lower_bound: float | None
    results: list[Result]  # cheapest first
    notes: tuple[str, ...]

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]


def policies_to_run(names: Iterable[str]) -> list[str]:
    """The named policies, or all for `all`, and always round robin to compare with."""
    wanted = {*names, ROUND_ROBIN}
    if unknown := sorted(wanted - {*POLICIES, "all"}):
        raise InvalidInput(
            f"policy: {quoted(unknown[0])} is unknown; choose from {', '.join(POLICIES)} or all"
        )
    return [name for name in POLICIES if name in wanted or "all" in wanted]


def compare(
    scenario: Scenario,
    policies: Iterable[str],
    runs: int = 1,
    seed: int = 0,
    on_slot: Callable[[], object] = lambda: None,
) -> Comparison:
    played = {
        policy: [play(scenario, policy, seed, number, on_slot) for number in range(runs)]
        for policy in policies_to_run(policies)
    }
    bound = scenario.lower_bound()
    results = [_sum_up(scenario, policy, played, bound) for policy in played]
    return Comparison(
        components=len(scenario.arms),
        budget=scenario.pool.budget,
        slot=scenario.pool.slot,
        slots=scenario.slots,
        warmup=scenario.warmup,
        runs=runs,
        seed=seed,
        lower_bound=bound,
        results=sorted(results, key=lambda result: result.cost.value),
        notes=scenario.notes,
    )


def _sum_up(
    scenario: Scenario, policy: str, played: dict[str, list[Run]], bound: float | None
) -> Result:
    runs, every_slot = played[policy], np.arange(scenario.slots)

    def block_costs(runs: list[Run]) -> Floats:
        return _by_block(scenario, every_slot, np.mean([run.costs for run in runs], axis=0))

    costs = block_costs(runs)
    cost = _ratio(costs, _by_block(scenario, every_slot))
    assert cost is not None  # A scenario has slots to score.
    ended_in = np.concatenate([run.ended_in for run in runs])
    lasted = np.concatenate([run.lasted for run in runs]) * scenario.pool.slot
    scored = lasted[ended_in >= scenario.warmup]
    return Result(
        policy=policy,
        cost=cost,
        of_round_robin=_ratio(costs, block_costs(played[ROUND_ROBIN])),
        of_lower_bound=cost.value / bound if bound else None,
        mean_time_to_detection=_ratio(
            _by_block(scenario, ended_in, lasted), _by_block(scenario, ended_in)
        ),
        p95_time_to_detection=float(np.percentile(scored, 95)) if len(scored) else None,
        unfound=float(np.mean([run.unfound for run in runs])),
        probes=float(np.mean([run.probes[scenario.warmup :] for run in runs])),
    )


def _by_block(scenario: Scenario, slots: Ints, values: Floats | None = None) -> Floats:
    """The sum of the values, or their count, in each block of the scored slots."""
    scored = slots >= scenario.warmup
    block = (slots[scored] - scenario.warmup) * BLOCKS // (scenario.slots - scenario.warmup)
    weights = None if values is None else values[scored]
    return np.bincount(block, weights, minlength=BLOCKS).astype(np.float64)


def _ratio(above: Floats, below: Floats) -> Estimate | None:
    """The ratio of two totals. Pairing their blocks cancels the luck that both share."""
    if below.sum() == 0:
        return None
    value = above.sum() / below.sum()
    error = np.std(above - value * below, ddof=1) / math.sqrt(BLOCKS) / below.mean()
    return Estimate(float(value), float(_STUDENT_T * error))
