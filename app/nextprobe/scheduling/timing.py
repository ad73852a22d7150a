"""When each component was reset, may go again, and falls due."""

import numpy as np
from numpy.typing import NDArray

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.deadlines import NO_DEADLINE
from nextprobe.scheduling.state.arms import Arms
from nextprobe.units import DAY

# The back-off stops doubling at the longer of these, so that it saves budget at any slot length.
BACKOFF_CAP_SLOTS = 64
BACKOFF_CAP_SECONDS = DAY


def slot_numbers(times: Floats, slot: Floats | float) -> Ints:
    """The slot of each time. A missing time gives slot 0."""
    return np.floor(np.where(np.isnan(times), 0.0, times) / slot).astype(np.int64)


def reset_slots(arms: Arms, slot: Floats) -> Ints:
    """The slot in which each age was 0. An abnormal component is repaired by the next slot."""
    after_probe = slot_numbers(arms.observed_at, slot) + arms.abnormal
    return np.where(np.isnan(arms.repaired_at), after_probe, slot_numbers(arms.repaired_at, slot))


def backoff(failures: NDArray[np.int32], slot: Floats) -> Floats:
    """One slot after the first failure, and twice as long after each further one."""
    cap = np.maximum(BACKOFF_CAP_SLOTS * slot, BACKOFF_CAP_SECONDS)
    wait: Floats = np.minimum(slot * np.exp2(np.minimum(failures, 60) - 1.0), cap)
    return wait


def available_from(arms: Arms, slot: Floats, held: Mask) -> Floats:
    """When each component may go again: infinity while it is held.

    A leased component is booked as if its lease will expire and back off. A result takes that
    back, so nothing has to sweep for expired leases. An operator's request skips the back-off once.
    A component is checked once in a slot, unless a request is open or an alert followed the check.
    """
    is_wanted = ~np.isnan(arms.requested_at) | (arms.alert_at >= arms.observed_at)
    next_slot = (np.floor(arms.observed_at / slot) + 1) * slot
    after_check = np.where(is_wanted, arms.observed_at, next_slot)
    if np.isnan(np.fmax(arms.failed_at, arms.lease_expires_at)).all():  # as after most reports
        return np.where(held, np.inf, np.fmax(after_check, -np.inf))
    after_failure = arms.failed_at + backoff(arms.failures, slot)
    after_failure[arms.requested_at > arms.failed_at] = np.nan
    penalised = arms.awaits_result() & ~(arms.requested_at > arms.lease_expires_at)
    penalty = np.where(penalised, backoff(arms.failures + 1, slot), 0.0)
    free = np.fmax(np.fmax(after_failure, arms.lease_expires_at + penalty), -np.inf)
    return np.where(held, np.inf, np.fmax(free, after_check))


def deadlines(arms: Arms, slot: Floats, pool_interval: Floats) -> tuple[Ints, Ints]:
    """Each component's last slot in time, and its interval in whole slots.

    A component that was never observed counts from its registration.
    """
    seconds = np.where(np.isnan(arms.max_interval), pool_interval, arms.max_interval)
    if np.isnan(seconds).all():
        return np.full(len(seconds), NO_DEADLINE), np.ones(len(seconds), np.int64)
    # The nudge keeps 0.3 / 0.1 from rounding down to 2.
    interval = np.maximum(slot_numbers(seconds * (1 + 1e-12), slot), 1)
    since = np.where(np.isnan(arms.observed_at), arms.created_at, arms.observed_at)
    return np.where(np.isnan(seconds), NO_DEADLINE, slot_numbers(since, slot) + interval), interval
