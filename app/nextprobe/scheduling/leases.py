"""Hands out a schedule under leases, within the pool's capacity for the slot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.schedule import make_schedule
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.vocabulary import Reason


@dataclass(frozen=True)
class Grant:
    arms: Arms  # best first
    reasons: list[Reason]
    changes: Changes
    retry_at: float  # when more may go, unless the pool changes first


def grant_leases(
    fleet: Fleet,
    pool: Pool,
    now: float,
    *,
    count: int,
    ttl: float,
    probe: str | None,
    new_secret: Callable[[], int],
) -> Grant:
    usage = fleet.usage[pool.id]
    spent, spent_flagged = usage.spent(pool, now)
    wanted = min(count, pool.capacity - spent)
    schedule = make_schedule(fleet, pool, now, wanted, (spent, spent_flagged))
    arms = fleet.arms.take(schedule.rows)

    reopens = pool.calendar.reopens_at(now)
    if reopens is not None and math.isfinite(reopens):
        retry_at = reopens
    elif len(arms) == count:
        retry_at = now
    else:
        retry_at = min((pool.slot_of(now) + 1) * pool.slot, schedule.stable[1])
    if len(arms) == 0:
        return Grant(arms, [], Changes(), retry_at)

    # A lease that is still on record here has expired, and is now booked as a failure.
    lapsed = arms.awaits_result()
    arms.failures += lapsed
    arms.failed_at[lapsed] = np.fmax(arms.failed_at, arms.lease_expires_at)[lapsed]
    arms.lease_secret[:] = [new_secret() for _ in range(len(arms))]
    arms.leased_at[:], arms.lease_expires_at[:], arms.lease_probe[:] = now, now + ttl, probe
    usage = replace(
        usage,
        leased_at=max(now, usage.leased_at) if spent else now,
        leased=spent + len(arms),
        leased_flagged=spent_flagged + schedule.flagged,
        expired_leases=usage.expired_leases + int(lapsed.sum()),
    )
    return Grant(arms, schedule.reasons, Changes(arms=[arms], usage={pool.id: usage}), retry_at)
