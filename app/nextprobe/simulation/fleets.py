"""Made-up fleets: a few components are attacked far more often, and a few are worth far more."""

from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats
from nextprobe.scheduling.pools import Pool
from nextprobe.simulation.scenario import Scenario, declare_geometric, make_arms

MEDIAN_Q = 0.0005
SIGMA = 1.3
COST_SHARES = {1.0: 0.60, 5.0: 0.25, 25.0: 0.12, 100.0: 0.03}


@dataclass(frozen=True)
class GeneratedFleet:
    costs: Floats
    q: Floats  # the chance of an attack in one slot

    @property
    def ids(self) -> list[str]:
        width = len(str(len(self.q)))
        return [f"host-{number:0{width}}" for number in range(1, len(self.q) + 1)]

    def scenario(self, pool: Pool, slots: int, warmup: int) -> Scenario:
        arms = make_arms(self.ids, self.costs)
        declare_geometric(arms, self.q, pool.slot)
        return Scenario(arms, pool, slots, warmup)


def generate_fleet(
    size: int,
    seed: int = 0,
    *,
    median_q: float = MEDIAN_Q,
    sigma: float = SIGMA,
    equal_costs: bool = False,
) -> GeneratedFleet:
    """`q` is log-normal, and costs are drawn from `COST_SHARES` independently of it."""
    random = np.random.default_rng(seed)
    q = np.minimum(median_q * np.exp(sigma * random.standard_normal(size)), 1.0)
    costs = random.choice(list(COST_SHARES), size, p=list(COST_SHARES.values()))
    return GeneratedFleet(np.ones(size) if equal_costs else costs, q)
