"""Plays one policy through a scenario, slot by slot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.simulation.policies import POLICIES, Prober
from nextprobe.simulation.scenario import Scenario


@dataclass(frozen=True)
class Run:
    """An *incident* lasts from an attack on a healthy component to the probe that finds it."""

    costs: Floats  # for each slot
    probes: Ints  # for each slot
    ended_in: Ints  # for each incident: its last slot, which is the run's if it was never found
    lasted: Ints  # for each incident: its slots, that of the probe included
    unfound: int


class _Hosts:
    """The truth about each component. A compromise costs until it is found and dealt with."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._scenario, self._random = scenario, random
        self.unfound = np.zeros(len(scenario.arms), bool)
        self.unfixed = np.zeros(len(scenario.arms), bool)  # found, and still showing
        self._slots_to_fix = np.broadcast_to(scenario.slots_to_fix, len(scenario.arms))
        self._is_sure = scenario.pool.sensitivity == scenario.pool.repair_success == 1
        self._lingers = bool(self._slots_to_fix.any())

    def pass_slot(self, attacked: Ints) -> Ints:
        """Let fixes and attacks happen. Returns the components that are newly compromised."""
        if self._lingers:
            self.unfixed &= self._random.random(len(self.unfixed)) * self._slots_to_fix >= 1
        immune = self.unfound if self._scenario.names_findings else self.unfound | self.unfixed
        struck = attacked[~immune[attacked]]
        self.unfound[struck] = True
        return struck

    def check(self, rows: Ints) -> tuple[Mask, Mask, Ints]:
        """Which checks are abnormal, which show something new, and whose incidents they end."""
        pool, sees, mends = self._scenario.pool, np.True_, np.True_
        if not self._is_sure:
            draws = self._random.random((2, len(self.unfound)))[:, rows]
            sees, mends = draws[0] < pool.sensitivity, draws[1] < pool.repair_success
        is_new = self.unfound[rows] & sees
        abnormal, ended = is_new | (self.unfixed[rows] & sees), rows[is_new & mends]
        self.unfound[ended], self.unfixed[ended] = False, self._slots_to_fix[ended] > 0
        return abnormal, is_new, ended


def play(
    scenario: Scenario,
    policy: str | Prober,
    seed: int = 0,
    number: int = 0,
    on_slot: Callable[[], object] = lambda: None,
) -> Run:
    """Runs with the same `seed` and `number` meet the same attacks."""
    for_attacks, for_policy = np.random.default_rng(seed).spawn(2 * number + 2)[-2:]
    for_sensor, for_luck = for_attacks.spawn(2)
    strike = scenario.attacks.attacker(scenario.profiles, for_attacks)
    watch = scenario.sensor and scenario.sensor.watcher(for_sensor)
    prober = POLICIES[policy](scenario, for_policy) if isinstance(policy, str) else policy

    size, last, hosts = len(scenario.arms), scenario.slots - 1, _Hosts(scenario, for_luck)
    struck_in, reset_in = np.zeros(size, np.int64), np.full(size, -1)
    costs, probes = np.zeros(scenario.slots), np.zeros(scenario.slots, np.int64)
    began = []  # for each slot: when the incidents that it ended began
    for slot in range(scenario.slots):
        ages = slot - reset_in
        struck = hosts.pass_slot(strike(slot, ages))
        struck_in[struck] = slot
        # Charging what is expected, given the probes so far, has the same mean and far less noise.
        charged = scenario.profiles.probability(ages) if scenario.follows_model else hosts.unfound
        costs[slot] = np.sum(scenario.arms.cost * charged)
        if watch:
            prober.hear(slot, *watch(slot, struck, hosts.unfound | hosts.unfixed))

        rows = prober.choose(slot)
        abnormal, is_new, ended = hosts.check(rows)
        prober.observe(slot, rows, abnormal, is_new if scenario.names_findings else None)
        probes[slot], reset_in[rows] = len(rows), slot + abnormal
        began.append(struck_in[ended])
        on_slot()

    # Leaving these out would flatter a policy that abandons components.
    began[last] = np.concatenate([began[last], struck_in[hosts.unfound]])
    ended_in = np.repeat(np.arange(scenario.slots), [len(each) for each in began])
    return Run(
        costs, probes, ended_in, ended_in - np.concatenate(began) + 1, int(hosts.unfound.sum())
    )
