"""Liu and Zhao's eight-component network with two probes, played against a real server.

The attacks happen here, and the server learns of them only through reports. `at` and
`observed_at` let thousands of slots pass in seconds. The long-run cost is 5.08 a slot.

    python examples/paper_network.py [--slots 5000]

`nextprobe.simulation` is internal and may change. Only `nextprobe.client` is public.
"""

import argparse
import random
from statistics import fmean

from throwaway import throwaway_server

from nextprobe.client import Client
from nextprobe.simulation.paper import EIGHT_COMPONENTS

SLOT = 60
START = 1_500_000_000
WARM_UP = 50


def play(client: Client, slots: int, seed: int) -> tuple[float, float]:
    """The mean cost of a slot: as expected from the ages, and as this run's attacks made it."""
    names = [f"component-{number}" for number in range(1, 9)]
    q = dict(zip(names, EIGHT_COMPONENTS.q, strict=True))
    cost = dict(zip(names, EIGHT_COMPONENTS.costs, strict=True))
    client.set_pool("default", slot=SLOT, budget=EIGHT_COMPONENTS.budget)
    for name in names:
        client.set_component(name, cost=cost[name], profile={"kind": "geometric", "q": q[name]})
        client.report(name, "healthy", observed_at=START)

    chance = random.Random(seed)
    age, abnormal = dict.fromkeys(names, 0), set[str]()
    expected, charged = [], []
    for slot in range(1, WARM_UP + slots + 1):
        age = {name: age[name] + 1 for name in names}
        abnormal |= {name for name in names if age[name] > 0 and chance.random() < q[name]}
        expected.append(sum(cost[name] * (1 - (1 - q[name]) ** age[name]) for name in names))
        charged.append(sum(cost[name] for name in abnormal))

        now = START + slot * SLOT
        probed = [item.component for item in client.schedule(at=now).items]
        client.report_many(
            {"component": name, "state": int(name in abnormal), "observed_at": now}
            for name in probed
        )
        for name in probed:
            age[name] = -1 if name in abnormal else 0  # A repair takes until the next slot.
        abnormal -= set(probed)
    return fmean(expected[WARM_UP:]), fmean(charged[WARM_UP:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--slots", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with throwaway_server() as client:
        expected, charged = play(client, options.slots, options.seed)
        plan = client.plan()
    print(f"Expected cost a slot  {expected:.3f}")
    print(f"Charged in this run   {charged:.3f}")
    print(f"Lower bound           {plan.lower_bound:.3f}")
    print(f"Round robin           {plan.round_robin_cost:.3f}")


if __name__ == "__main__":
    main()
