"""Plays one policy through a scenario, slot by slot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.simulation.policies import POLICIES
from nextprobe.simulation.scenario import Scenario


@dataclass(frozen=True)
class Run:
    """An *incident* lasts from an attack on a healthy component to the probe that finds it."""

    costs: Floats  # for each slot
    probes: Ints  # for each slot
    ended_in: Ints  # for each incident: its last slot, which is the run's if it was never found
    lasted: Ints  # for each incident: its slots, that of the probe included
    unfound: int


def play(
    scenario: Scenario,
    policy: str,
    seed: int = 0,
    number: int = 0,
    on_slot: Callable[[str], object] = lambda policy: None,
) -> Run:
    """Runs with the same `seed` and `number` meet the same attacks."""
    for_attacks, for_policy = np.random.default_rng(seed).spawn(2 * number + 2)[-2:]
    strike = scenario.attacks.attacker(scenario.profiles, for_attacks)
    prober = POLICIES[policy](scenario, for_policy)

    size, last = len(scenario.arms), scenario.slots - 1
    abnormal, struck_in, reset_in = (
        np.zeros(size, bool),
        np.zeros(size, np.int64),
        np.full(size, -1),
    )
    costs, probes = np.zeros(scenario.slots), np.zeros(scenario.slots, np.int64)
    began = []  # for each slot: when the incidents that it ended began
    for slot in range(scenario.slots):
        ages = slot - reset_in
        struck = strike(slot, ages)
        struck_in[struck[~abnormal[struck]]] = slot
        abnormal[struck] = True
        # Charging what is expected, given the probes so far, has the same mean and far less noise.
        charged = scenario.profiles.probability(ages) if scenario.follows_model else abnormal
        costs[slot] = np.sum(scenario.arms.cost * charged)

        rows = prober.choose(slot)
        found = abnormal[rows]
        prober.observe(slot, rows, found)
        probes[slot] = len(rows)
        began.append(struck_in[rows[found]])
        abnormal[rows], reset_in[rows] = False, slot + found
        on_slot(policy)

    # Leaving these out would flatter a policy that abandons components.
    began[last] = np.concatenate([began[last], struck_in[abnormal]])
    ended_in = np.repeat(np.arange(scenario.slots), [len(each) for each in began])
    return Run(costs, probes, ended_in, ended_in - np.concatenate(began) + 1, int(abnormal.sum()))
