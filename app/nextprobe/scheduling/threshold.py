"""The `relaxed` policy: probe whatever has an index over effort above the subsidy."""

from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.model.relaxation import TIE_TOLERANCE, Relaxation
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.ranking import Scored
from nextprobe.scheduling.state.fleet import Fleet

# Learned rates move the subsidy at every report, so a larger pool takes it from a sample.
LARGEST_EXACT_POOL = 20_000


@dataclass(frozen=True)
class Threshold:
    subsidy: float
    tie_probability: float

    @property
    def floor(self) -> float:
        return self.subsidy * (1 - TIE_TOLERANCE)

    def passes(self, scored: Scored, slot: int) -> Mask:
        above = scored.score > self.subsidy * (1 + TIE_TOLERANCE)
        drawn = _draws(scored.rows, slot) < self.tie_probability
        passed: Mask = above | ((scored.score >= self.floor) & drawn)
        return passed


def threshold_of(fleet: Fleet, pool: Pool) -> Threshold:
    cache = fleet.caches[pool.id].until_risks_change
    if Threshold not in cache:
        cache[Threshold] = _solve(fleet, pool)
    threshold: Threshold = cache[Threshold]
    return threshold


def _solve(fleet: Fleet, pool: Pool) -> Threshold:
    arms, active = fleet.arms, fleet.active_members(pool)
    active = active[arms.effort[active] <= pool.capacity]
    share = min(1.0, LARGEST_EXACT_POOL / max(len(active), 1))
    rows = active[_draws(active, slot=0) < share]
    # Where checks can miss, every score in the pool has this factor, so the threshold needs it too.
    costs = arms.cost[rows] * fleet.terms.index_factor[pool.id]
    relaxation = Relaxation(fleet.risk.profiles(rows), costs, arms.effort[rows])
    # Such a check also takes back only that share of the age, so its component returns sooner.
    solution = relaxation.solve(pool.budget * share * pool.sensitivity)
    return Threshold(solution.subsidy, solution.tie_probability)


def _draws(rows: Ints, slot: int) -> Floats:
    """Uniform in [0, 1), and a function of row and slot alone, so that replicas agree."""
    # The constants are those of the SplitMix64 generator (Steele, Lea and Flood, 2014).
    bits = (rows.astype(np.uint64) << np.uint64(36)) + np.uint64(slot % 2**64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return (bits >> np.uint64(11)) / 2.0**53
