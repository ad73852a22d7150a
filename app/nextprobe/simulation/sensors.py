"""What raises alerts in a simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.learning.alerts import AlertKind

# From a slot, the rows just compromised, and all that are compromised, to the rows that raise an
# alert and the kind of each. Called once for each slot.
Watcher: TypeAlias = Callable[[int, Ints, Mask], tuple[Ints, Sequence[AlertKind]]]

_MEDIUM = AlertKind("falco", 2, "falco:Unusual activity")


class Sensor(Protocol):
    def watcher(self, random: np.random.Generator) -> Watcher: ...


@dataclass(frozen=True)
class NoisySensor:
    """Its true and false alerts look alike."""

    noise: Floats  # each component's chance of a false alert in a slot
    loud_share: float  # of compromises: those that it can see
    burst: int = 1  # the slots for which a false alert goes on
    dies_in: float = np.inf  # the slot from which it sends nothing
    loudness: float = 0.2  # the chance of an alert in each slot of a compromise that it can see

    def watcher(self, random: np.random.Generator) -> Watcher:
        is_loud, quiet_from = np.zeros(len(self.noise), bool), np.zeros(len(self.noise), np.int64)

        def watch(slot: int, struck: Ints, compromised: Mask) -> tuple[Ints, Sequence[AlertKind]]:
            # Everyone draws in every slot, which keeps the draws in step under any schedule.
            for_sight, for_noise, for_alert = random.random((3, len(self.noise)))
            is_loud[struck] = for_sight[struck] < self.loud_share
            quiet_from[for_noise < self.noise] = slot + self.burst
            raised = (slot < quiet_from) | (compromised & is_loud & (for_alert < self.loudness))
            rows = np.flatnonzero(raised & (slot < self.dies_in))
            return rows, [_MEDIUM] * len(rows)

        return watch


@dataclass(frozen=True)
class RecordedAlerts:
    """Alerts in order of slot."""

    slots: Ints
    rows: Ints
    kinds: Sequence[AlertKind]

    def watcher(self, random: np.random.Generator) -> Watcher:
        def watch(slot: int, struck: Ints, compromised: Mask) -> tuple[Ints, Sequence[AlertKind]]:
            within = slice(*np.searchsorted(self.slots, (slot, slot + 1)))
            return self.rows[within], self.kinds[within]

        return watch
