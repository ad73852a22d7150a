"""What can be said of components at one time: their risk, and the conditions that they are in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.scheduling.timing import slot_numbers


@dataclass(frozen=True)
class Risk:
    """NaN until the first conclusive observation."""

    elapsed: Floats
    probability: Floats
    index: Floats


def read_risk(fleet: Fleet, rows: Ints, at: float) -> Risk:
    slot, now = fleet.slot_lengths(fleet.arms.pool[rows]), _slots(fleet, rows, at)
    observed_at, broken = fleet.arms.observed_at[rows], _under_repair(fleet, rows, at)
    ages = np.where(broken, 0, np.maximum(now - fleet.derived.reset_slot[rows], 0))
    profiles = fleet.profiles(rows)
    values = (
        np.maximum(now - slot_numbers(np.fmax(observed_at, fleet.arms.repaired_at[rows]), slot), 0),
        np.where(broken, 1.0, profiles.probability(ages)),
        fleet.arms.cost[rows] * profiles.index(ages),
    )
    return Risk(*(np.where(np.isnan(observed_at), np.nan, each) for each in values))


def _slots(fleet: Fleet, rows: Ints, at: float) -> Ints:
    return np.floor(at / fleet.slot_lengths(fleet.arms.pool[rows])).astype(np.int64)


def _under_repair(fleet: Fleet, rows: Ints, at: float) -> Mask:
    return fleet.arms.under_repair[rows] & fleet.manual_repair(fleet.arms.pool[rows])


def _healthy(fleet: Fleet, rows: Ints, at: float) -> Mask:
    healthy: Mask = ~np.isnan(fleet.arms.observed_at[rows]) & ~fleet.arms.abnormal[rows]
    return healthy


CONDITIONS: dict[str, Callable[[Fleet, Ints, float], Mask]] = {
    "new": lambda fleet, rows, at: np.isnan(fleet.arms.observed_at[rows]),
    "healthy": _healthy,
    "abnormal": lambda fleet, rows, at: fleet.arms.abnormal[rows],
    "paused": lambda fleet, rows, at: fleet.arms.paused[rows],
    "leased": lambda fleet, rows, at: fleet.arms.lease_expires_at[rows] > at,
    "requested": lambda fleet, rows, at: ~np.isnan(fleet.arms.requested_at[rows]),
    "alerted": lambda fleet, rows, at: fleet.arms.alert_severity[rows] > 0,
    "overdue": lambda fleet, rows, at: fleet.derived.due[rows] < _slots(fleet, rows, at),
    "unreachable": lambda fleet, rows, at: fleet.arms.failures_at(rows, at) > 0,
    "under_repair": _under_repair,
}
