"""Reads a pool's checks for the scorecard, within a bound, and cuts them into gaps."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.model.gaps import Gaps
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.reports import Novelty
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.timing import slot_numbers
from nextprobe.service.core.store import Store
from nextprobe.storage import insight
from nextprobe.units import HOUR

# A larger pool is sampled. These bound the time and the memory of one scorecard.
MOST_CHECKS = 400_000
MOST_COMPONENTS = 12_000

_CHECKS_AT_ONCE = 20_000
_COMPONENTS_AT_ONCE = 500


@dataclass(frozen=True)
class Sample:
    rows: Ints  # ascending
    weight: Floats  # how many components each one stands for
    checks: Floats  # a line for each: row, time, state and novelty


class _Event(IntEnum):
    """What begins or ends a gap, in the order for equal times. Checks keep their `State`."""

    JOINED = -1
    HEALTHY = 0
    ABNORMAL = 1
    RETURNED = 2  # from a repair or from being unreachable; the gap before it does not count
    PERIOD_ENDED = 3


def read_sample(store: Store, rows: Ints, strata: Ints, start: float, end: float) -> Sample:
    """Read each stratum in a shuffled order, until its part of the bounds is used up."""
    order = np.random.default_rng(0).permutation(len(rows))
    parts = sorted((order[strata[order] == each] for each in np.unique(strata)), key=len)
    weight, read = np.zeros(len(rows)), [np.empty((0, 4))]
    checks_left, components_left = MOST_CHECKS, MOST_COMPONENTS
    for number, whole in enumerate(parts):
        sharing = len(parts) - number
        allowed, taken, seen = whole[: components_left // sharing], 0, 0
        while taken < len(allowed) and (not taken or seen < checks_left / sharing):
            # Batches start small, as nothing says how long the histories are.
            size = min(taken, _COMPONENTS_AT_ONCE, _CHECKS_AT_ONCE * taken // (seen + 1))
            batch = allowed[taken : taken + size + 1]
            store.give_way()
            with store.database.read() as db:
                found = insight.checks_of(db, rows[batch].tolist(), start, end)
            read.append(np.array(found, np.float64).reshape(-1, 4))
            taken, seen = taken + len(batch), seen + len(found)
        weight[whole[:taken]] = len(whole) / taken
        checks_left, components_left = checks_left - seen, components_left - taken
    return Sample(rows[weight > 0], weight[weight > 0], np.concatenate(read))


def cut_into_gaps(
    pool: Pool, arms: Arms, checks: Floats, repairs: Floats, start: float, end: float
) -> Gaps:
    """`arms` are the sample's, and the gaps' rows are places in them.

    `repairs` has a line of row and time for each wait for a manual repair that ended.
    """
    place, times = np.searchsorted(arms.key, checks[:, 0]), checks[:, 1]
    everyone, joined = np.arange(len(arms)), _joined_at(arms, place, times, start, pool.slot)
    is_watched = ~arms.retired & ~(arms.under_repair & (pool.repair == "manual"))
    has_later_checks = arms.observed_at > end
    # Round robin could not have checked one that gives no verdict either.
    is_unreachable = (arms.failures > 0) & ~has_later_checks

    def events(kind: _Event, places: Ints, at: Floats | float) -> Floats:
        return np.column_stack(np.broadcast_arrays(places, at, kind, Novelty.UNNAMED))

    line = np.concatenate(
        [
            np.column_stack([place, checks[:, 1:]]),
            events(_Event.JOINED, everyone[joined <= end], joined[joined <= end]),
            events(_Event.RETURNED, np.searchsorted(arms.key, repairs[:, 0]), repairs[:, 1]),
            events(_Event.RETURNED, everyone, np.minimum(arms.failed_at, end))[is_unreachable],
            events(_Event.PERIOD_ENDED, everyone[is_watched | has_later_checks], end),
        ]
    )
    line = line[np.lexsort((line[:, 2], line[:, 1], line[:, 0]))]
    return _gaps(line, pool, start)


def _gaps(line: Floats, pool: Pool, start: float) -> Gaps:
    """Between each two events of one component."""
    row, time, event, novelty = line.T
    follows = np.append(False, row[1:] == row[:-1])
    showed = (event == _Event.ABNORMAL) & (novelty != Novelty.DISMISSED)
    run = showed * (1 + (follows & np.roll(showed, 1)))
    slot = slot_numbers(time, pool.slot) - pool.slot_of(start)

    ends = np.flatnonzero(follows & (time >= start) & (event != _Event.RETURNED))
    return Gaps(
        row=row[ends].astype(np.int64),
        start=slot[ends - 1],
        end=slot[ends],
        first=event[ends - 1] == _Event.JOINED,
        open=event[ends] == _Event.PERIOD_ENDED,
        showed=showed[ends],
        hit=showed[ends] & (novelty[ends] != Novelty.KNOWN),
        run=run[ends - 1] * (novelty[ends] != Novelty.NEW),
    )


def _joined_at(arms: Arms, place: Ints, times: Floats, start: float, slot: float) -> Floats:
    """When each came into the pool's care. NaN if it was checked before the period.

    Where past results were loaded, components were registered long after that.
    """
    first_check = np.full(len(arms), np.inf)
    np.minimum.at(first_check, place, times)
    joined, is_loaded = arms.created_at.copy(), first_check < arms.created_at
    if is_loaded.any():
        usual_gap = (times.max() - times.min()) * len(np.unique(place)) / len(times)
        joined[is_loaded] = first_check[is_loaded] - usual_gap
        # One that came with those, and has no result, was there all along and went unchecked.
        came_along = arms.created_at <= arms.created_at[is_loaded].max() + HOUR
        joined[came_along & np.isinf(first_check) & ~(arms.observed_at > 0)] = -np.inf
    return np.where(first_check < start, np.nan, np.maximum(joined, times.min() - slot))
