"""The same model as a queueing network: K servers empty N buffers at the least holding cost.

A batch of customers fills a buffer, and no more of that class arrive until it is emptied. A server
learns whether a buffer is full only by visiting it. So an arrival is an attack, a visit is a probe,
and the holding cost is the component's cost.

    python examples/queueing.py

It imports `nextprobe.model`, which is internal and may change. Only `nextprobe.client` is public.
"""

from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.model.profiles import Profiles
from nextprobe.model.rankings import Ranking, by_expected_cost, by_index
from nextprobe.model.relaxation import Relaxation


@dataclass(frozen=True)
class Network:
    arrival_chances: Floats  # that a batch reaches an empty buffer in one slot
    holding_costs: Floats  # of a full buffer, for one slot
    servers: int

    @property
    def profiles(self) -> Profiles:
        return Profiles.geometric(self.arrival_chances)


def by_longest_wait(profiles: Profiles, costs: Floats, ages: Ints) -> Floats:
    return ages.astype(np.float64)


POLICIES: dict[str, Ranking] = {
    "Whittle index": by_index,
    "Highest expected cost": by_expected_cost,
    "Longest unvisited": by_longest_wait,
}


def simulate(network: Network, ranking: Ranking, slots: int, seed: int) -> Floats:
    """The holding cost in each slot. With one seed, every policy meets the same arrivals."""
    random, profiles = np.random.default_rng(seed), network.profiles
    full = np.zeros(len(profiles), bool)
    ages = np.zeros(len(profiles), np.int64)
    paid = np.empty(slots)
    for slot in range(slots):
        paid[slot] = network.holding_costs[full].sum()
        visited = np.argsort(-ranking(profiles, network.holding_costs, ages))[: network.servers]
        served = visited[full[visited]]
        full |= random.random(len(full)) < network.arrival_chances
        full[served] = False  # Emptying takes the rest of the slot.
        ages += 1
        ages[visited] = 1
        ages[served] = 0
    return paid


def main() -> None:
    random = np.random.default_rng(0)
    network = Network(
        arrival_chances=random.lognormal(np.log(0.02), 1.0, 60).clip(max=1),
        holding_costs=random.choice([1.0, 4.0, 20.0], 60, p=[0.6, 0.3, 0.1]),
        servers=4,
    )
    plan = Relaxation(network.profiles, network.holding_costs).solve(network.servers)
    print(f"{len(network.profiles)} buffers, {network.servers} servers. Holding cost a slot:")
    print(f"  {'Lower bound':24}{plan.lower_bound:6.2f}")
    for name, ranking in POLICIES.items():
        batches = simulate(network, ranking, slots=10_000, seed=1).reshape(25, -1).mean(axis=1)
        margin = 2 * batches.std(ddof=1) / np.sqrt(len(batches))  # about 95%
        print(f"  {name:24}{batches.mean():6.2f} +/- {margin:.2f}")
    print(f"At the margin, a server saves {plan.subsidy:.2f} a slot.")


if __name__ == "__main__":
    main()
