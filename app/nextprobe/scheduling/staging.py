"""Does the slow part of a large change beside the fleet, while readers go on with the old state.

Two changes are large: an import, and a refit of what a pool has learned. Either is made in a
draft of the fleet. The draft also answers the pool's latest question once, which fills its caches,
or the first reader after the change would hold the lock while it scored every component.
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from nextprobe.scheduling.schedule import make_schedule
from nextprobe.scheduling.state.caches import PoolCache
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.fleet import Fleet, Prepared
from nextprobe.scheduling.state.labels import Labelled

# So many rows take a few milliseconds to put into the fleet, or some tenths of one to score.
LARGE = 4096

Lock: TypeAlias = AbstractContextManager[object]


@dataclass
class Staged:
    fleet: Fleet
    rest: Changes  # what the draft does not have
    prepared: Prepared
    draft: Fleet | None = None

    def apply(self) -> None:
        """Needs the fleet's lock. Readers see all of the change from here on."""
        if self.draft is not None:
            self.fleet.adopt(self.draft)
        self.fleet.apply(self.rest, self.prepared)


def stage(fleet: Fleet, changes: Changes, lock: Lock, give_way: Callable[[], None]) -> Staged:
    """Call it without the lock. Nothing else may change the fleet until the result is applied."""
    staged = Staged(fleet, changes, fleet.prepare(changes))
    if sum(len(rows) for parts in staged.prepared.values() for rows, _ in parts) > LARGE:
        staged.draft = fleet.draft()
        staged.draft.revise_beliefs(staged.prepared)
        staged.prepared = {pool_id: [] for pool_id in staged.prepared}
        _fill_caches(fleet, staged.draft, set(staged.prepared))
    elif _is_large_import(fleet, changes):
        staged.draft = fleet.draft()
        staged.rest = _append(staged.draft, changes, lock, give_way)
        pool_ids = np.flatnonzero(np.bincount(staged.draft.arms.pool[len(fleet.arms) :]))
        _fill_caches(fleet, staged.draft, set(pool_ids.tolist()) & fleet.pools_by_id.keys())
    return staged


def _is_large_import(fleet: Fleet, changes: Changes) -> bool:
    appended = sum(int((arms.key >= len(fleet.arms)).sum()) for arms in changes.arms)
    if appended <= LARGE or changes.pools or changes.learned:
        return False
    # A draft shares the fleet's index of ids, so it must not take an id from a row that readers
    # still see. A replica that lags can meet a deletion and the id's return in one change.
    for arms in changes.arms:
        known = np.flatnonzero(arms.key < len(fleet.arms))
        old_ids = fleet.arms.id[arms.key[known]]
        if old_ids[old_ids != arms.id[known]].any():
            return False
    return True


def _append(draft: Fleet, changes: Changes, lock: Lock, give_way: Callable[[], None]) -> Changes:
    """Put in the rows beyond the fleet's end, where no reader looks, and return the other changes.

    It takes the lock for each piece of the arms, as the draft shares its groups and tables with the
    fleet. Labels need none, as each belongs to one row.
    """
    end, rest = len(draft.arms), replace(changes, arms=[], labels=[])
    for rows, codes in changes.labels:
        is_new = rows >= end
        if not is_new.all():
            rest.labels.append(Labelled(rows[~is_new], codes[:, ~is_new]))
            rows, codes = rows[is_new], codes[:, is_new]
        draft.labels.put(Labelled(rows, codes))
        give_way()
    for arms in changes.arms:
        is_new = arms.key >= end
        if not is_new.all():
            rest.arms.append(arms.take(np.flatnonzero(~is_new)))
            arms = arms.take(np.flatnonzero(is_new))
        for piece in arms.in_chunks(LARGE):
            with lock:
                draft.put(piece)
            time.sleep(0)  # Locks are not fair: without a pause, this thread would win it back.
            give_way()
    return rest


def _fill_caches(fleet: Fleet, draft: Fleet, pool_ids: set[int]) -> None:
    for pool_id in pool_ids:
        draft.caches[pool_id] = PoolCache()
        if question := fleet.caches[pool_id].last_question:
            make_schedule(draft, fleet.pools_by_id[pool_id], *question)
