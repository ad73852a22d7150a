"""The policies to compare: the served ones, through the served code, and simple baselines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.reports import Reports, take_reports
from nextprobe.scheduling.schedule import make_schedule
from nextprobe.scheduling.state.arms import Arms
from nextprobe.simulation.scenario import Scenario, make_arms, make_fleet
from nextprobe.vocabulary import Policy

ROUND_ROBIN = "round-robin"


class Prober(Protocol):
    """A policy in one run. It starts with every component observed healthy in slot -1."""

    def choose(self, slot: int) -> Ints: ...

    def observe(self, slot: int, rows: Ints, abnormal: Mask) -> None:
        """Take the results of this slot's probes."""


class Served(Prober):
    """What the service does for a schedule and for reports, without the database."""

    def __init__(self, scenario: Scenario, policy: Policy, arms: Arms) -> None:
        self._pool = replace(scenario.pool, policy=policy)
        self._fleet = make_fleet(arms, self._pool)
        self.observe(-1, arms.key, np.zeros(len(arms), bool))

    def choose(self, slot: int) -> Ints:
        return make_schedule(self._fleet, self._pool, self._time(slot), self._pool.capacity).rows

    def observe(self, slot: int, rows: Ints, abnormal: Mask) -> None:
        if len(rows):
            now = self._time(slot)
            reports = Reports(rows, np.full(len(rows), now), abnormal.astype(np.int64))
            self._fleet.apply(take_reports(self._fleet, reports, now).changes)

    def _time(self, slot: int) -> float:
        """The middle of the slot, counted so that slot -1 starts at time 0."""
        return (slot + 1.5) * self._pool.slot


class WeightedWait(Prober):
    """Ranks by the slots since the last probe, times the square root of a weight."""

    def __init__(self, scenario: Scenario, weights: Floats) -> None:
        self._count, self._pace = scenario.probes_a_slot, np.sqrt(weights)
        self._probed_in = np.full(len(weights), -1)

    def choose(self, slot: int) -> Ints:
        urgency = (slot - self._probed_in) * self._pace
        return np.argpartition(-urgency, self._count - 1)[: self._count]

    def observe(self, slot: int, rows: Ints, abnormal: Mask) -> None:
        self._probed_in[rows] = slot


class Blind(Prober):
    """Chooses with no regard to results."""

    def __init__(self, choice: Callable[[int], Ints]) -> None:
        self._choice = choice

    def choose(self, slot: int) -> Ints:
        return self._choice(slot)

    def observe(self, slot: int, rows: Ints, abnormal: Mask) -> None:
        pass


def _learned(scenario: Scenario, random: np.random.Generator) -> Prober:
    arms = make_arms(scenario.arms.id.tolist(), scenario.arms.cost)
    arms.group, arms.max_interval = scenario.arms.group, scenario.arms.max_interval
    return Served(scenario, "whittle", arms)


def _informed(policy: Policy, scenario: Scenario, random: np.random.Generator) -> Prober:
    return Served(scenario, policy, scenario.arms)


def _square_root(scenario: Scenario, random: np.random.Generator) -> Prober:
    # A profile with memory has no single `q`, so take the one that matches it over a round.
    cycle = len(scenario.arms) // scenario.probes_a_slot
    q = 1 - (1 - scenario.profiles.probability(cycle)) ** (1 / cycle)
    return WeightedWait(scenario, scenario.arms.cost * q)


def _tiers(scenario: Scenario, random: np.random.Generator) -> Prober:
    return WeightedWait(scenario, scenario.arms.cost)


def _round_robin(scenario: Scenario, random: np.random.Generator) -> Prober:
    size, count = len(scenario.arms), scenario.probes_a_slot
    return Blind(lambda slot: np.arange(slot * count, (slot + 1) * count) % size)


def _random(scenario: Scenario, random: np.random.Generator) -> Prober:
    return Blind(lambda _: random.choice(len(scenario.arms), scenario.probes_a_slot, replace=False))


Factory: TypeAlias = Callable[[Scenario, np.random.Generator], Prober]

POLICIES: dict[str, Factory] = {
    "learned": _learned,
    "true-rates": partial(_informed, "whittle"),
    "myopic": partial(_informed, "myopic"),
    "queue": partial(_informed, "queue"),
    "relaxed": partial(_informed, "relaxed"),
    "square-root": _square_root,
    "tiers": _tiers,
    ROUND_ROBIN: _round_robin,
    "random": _random,
}
