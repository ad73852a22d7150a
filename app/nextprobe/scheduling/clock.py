"""Mends the times that were stored while the server's clock was ahead.

Left alone, a check dated tomorrow keeps its component out of the schedule for a day, and makes
every report until then look late. So all such times move back by one step, which keeps their
order, and leaves a lease or a back-off the time that it had left.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.scheduling.pools import CLOCK_TOLERANCE, Usage
from nextprobe.scheduling.state.arms import Arms

# The times of what has already happened. A lease's expiry is not one of them.
_ARM_TIMES = (
    "created_at",
    "observed_at",
    "repaired_at",
    "failed_at",
    "requested_at",
    "alert_at",
    "leased_at",
)
_USAGE_TIMES = ("last_report_at", "last_verdict_at", "resumed_at")


def latest_time(parts: Iterable[Arms], usage: Iterable[Usage]) -> float:
    """The time of the newest event in these rows and counts."""
    times = [getattr(counts, name) or -math.inf for counts in usage for name in _USAGE_TIMES]
    for arms in parts:
        times += [np.fmax.reduce(getattr(arms, name), initial=-np.inf) for name in _ARM_TIMES]
    return float(max(times, default=-math.inf))


def is_ahead(latest: float, now: float) -> bool:
    return latest > now + CLOCK_TOLERANCE


def rows_ahead(arms: Arms, now: float) -> Ints:
    return np.flatnonzero(np.any([getattr(arms, name) > now for name in _ARM_TIMES], axis=0))


def rewind_arms(arms: Arms, now: float, step: float) -> None:
    """Move each time that lies after `now` back by `step` seconds."""
    arms.lease_expires_at[arms.leased_at > now] -= step
    for name in _ARM_TIMES:
        times = getattr(arms, name)
        times[times > now] -= step


def rewind_usage(usage: Usage, now: float, step: float) -> Usage:
    times = {name: getattr(usage, name) or -math.inf for name in _USAGE_TIMES}
    rewound: dict[str, Any] = {name: time - step for name, time in times.items() if time > now}
    return replace(usage, **rewound)
