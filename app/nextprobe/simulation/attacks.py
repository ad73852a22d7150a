"""What strikes the components. No policy can move it, so all policies meet the same attacks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.model.profiles import MEMORYLESS, Profiles

# From a slot and every component's age in it, to the rows struck. Called once for each slot.
Attacker: TypeAlias = Callable[[int, Ints], Ints]


class Attacks(Protocol):
    def attacker(self, profiles: Profiles, random: np.random.Generator) -> Attacker: ...


class ModelAttacks:
    """Attacks drawn from the profiles, so the lower bound holds for them."""

    def attacker(self, profiles: Profiles, random: np.random.Generator) -> Attacker:
        chance = profiles.probability(1)
        ageing = np.flatnonzero(profiles.kind != MEMORYLESS)
        curves = profiles.take(ageing)

        def strike(slot: int, ages: Ints) -> Ints:
            if len(ageing):
                before = curves.probability(np.maximum(ages[ageing] - 1, 0))
                rise = curves.probability(ages[ageing]) - before
                chance[ageing] = np.divide(rise, 1 - before, np.ones_like(rise), where=before < 1)
            # Everyone draws in every slot, which keeps the draws in step under any schedule.
            return np.flatnonzero((random.random(len(ages)) < chance) & (ages > 0))

        return strike


@dataclass(frozen=True)
class RecordedAttacks:
    """Events in order of slot. They strike even during a repair, which the model rules out."""

    slots: Ints
    rows: Ints

    def attacker(self, profiles: Profiles, random: np.random.Generator) -> Attacker:
        return lambda slot, ages: self.rows[slice(*np.searchsorted(self.slots, (slot, slot + 1)))]
