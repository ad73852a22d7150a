"""A pool: components that share one budget."""

import math
from dataclasses import dataclass
from functools import cached_property

from nextprobe.model.arrays import Mask
from nextprobe.scheduling.blackouts import Blackout, Calendar
from nextprobe.units import CLOCK_SKEW, MINUTE
from nextprobe.vocabulary import Alerting, Hold, Policy, Repair

DEFAULT_POOL = "default"
DEFAULT_PEAK_FACTOR = 4
# Replicas' clocks may differ by this much. A stored time further ahead came from a wrong clock.
CLOCK_TOLERANCE = MINUTE


@dataclass(frozen=True)
class Pool:
    """What an operator sets. Durations are seconds."""

    id: int
    name: str
    slot: float = 5 * MINUTE
    budget: int = 10
    policy: Policy = "whittle"
    peak: int | None = None
    max_interval: float | None = None
    repair: Repair = "immediate"
    paused: bool = False
    blackouts: tuple[Blackout, ...] = ()
    close_when_clear: bool = False
    alerts: Alerting = "weighed"
    sensitivity: float = 1.0
    repair_success: float = 1.0
    max_running: int | None = None
    stop_in_blackout: bool = False

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.blackouts)

    @property
    def capacity(self) -> int:
        """The most probes in one slot."""
        if self.policy != "relaxed" or self.budget == 0:
            return self.budget
        return DEFAULT_PEAK_FACTOR * self.budget if self.peak is None else self.peak

    def slot_of(self, time: float) -> int:
        return math.floor(time / self.slot)

    def open_slots(self, first: int, count: int) -> Mask:
        return self.calendar.open_slots(first, count, self.slot)

    def hold(self, at: float) -> Hold | None:
        """Why nothing is handed out at this time, if so."""
        if self.paused or self.budget == 0:
            return "paused"
        return None if self.calendar.reopens_at(at) is None else "blackout"


@dataclass(frozen=True)
class Usage:
    """A pool's running counts."""

    leased_at: float = 0.0
    leased: int = 0
    leased_flagged: int = 0
    expired_leases: int = 0
    last_report_at: float | None = None  # when a report last arrived
    last_verdict_at: float | None = None  # the time of the newest conclusive one
    # What `scheduling.silence` goes by. Pauses are between reports, without blackouts.
    longest_pause: float = 0.0
    usual_pause: float = 0.0
    resumed_at: float = 0.0  # when a change of settings last ended a hold

    def spent(self, pool: Pool, at: float) -> tuple[int, int]:
        """Leases handed out in this slot: all, and those from the flagged share."""
        # A replica whose clock lags counts against the newer slot, and never reopens an old one.
        # A time much further ahead came from a clock that was wrong, and must not stop the pool.
        if pool.slot_of(at) > pool.slot_of(self.leased_at) or self.leased_at > at + CLOCK_SKEW:
            return 0, 0
        return self.leased, self.leased_flagged
