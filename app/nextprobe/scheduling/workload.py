"""What filling a slot needs to know of a whole pool, kept up to date as its rows change."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.deadlines import NO_DEADLINE, DeadlineBook, Entries
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.shortlist import Shortlist

if TYPE_CHECKING:
    from nextprobe.scheduling.state.caches import RowChange
    from nextprobe.scheduling.state.fleet import Fleet


class Efforts(NamedTuple):
    """Of the pool's components that are not retired, and whose check fits in a slot."""

    lightest: float = 1.0
    heaviest: float = 1.0
    mean: float = 1.0
    total: float = 0.0
    all_fit: bool = True  # The pool has no others.


class Leases(NamedTuple):
    """The leases on record, live or expired. Never changed in place, so readers need no lock."""

    rows: Ints
    expires_at: Floats

    def running(self, at: float) -> int:
        return int(np.count_nonzero(self.expires_at > at))

    def next_expiry(self, at: float) -> float:
        return float(self.expires_at.min(where=self.expires_at > at, initial=math.inf))


class Workload:
    """Each part is worked out when it is first asked for. Dropping it changes no result."""

    def __init__(self) -> None:
        self._efforts: Efforts | None = None
        self._deadlines: DeadlineBook | None = None
        self._shortlist: tuple[object, Shortlist] | None = None
        self.known_leases: Leases | None = None  # Only a pool with `max_running` asks.
        # `opening` is replaced when a changed row may go before `watched_until`. Agents that wait
        # for work ask again then. An ordinary report, whose row is done for the slot, wakes nobody.
        self.opening = object()
        self.watched_until = -math.inf

    def efforts(self, fleet: "Fleet", pool: Pool) -> Efforts:
        if self._efforts is None:
            rows = fleet.members(pool)
            every = fleet.arms.effort[rows[~fleet.arms.retired[rows]]]
            fit = every[every <= pool.capacity]
            figures = (fit.min(), fit.max(), fit.mean(), fit.sum()) if len(fit) else (1, 1, 1, 0)
            lightest, heaviest, mean, total = map(float, figures)
            self._efforts = Efforts(lightest, heaviest, mean, total, len(fit) == len(every))
        return self._efforts

    def deadlines(self, fleet: "Fleet", pool: Pool) -> DeadlineBook:
        if self._deadlines is None:
            rows, derived = fleet.members(pool), fleet.derived
            rows = rows[derived.due[rows] != NO_DEADLINE]
            entries = Entries(derived.due[rows], derived.interval[rows], fleet.arms.effort[rows])
            self._deadlines = DeadlineBook(rows, entries, pool.capacity)
        return self._deadlines

    def leases(self, fleet: "Fleet", pool: Pool) -> Leases:
        if self.known_leases is None:
            rows = fleet.members(pool)
            rows = rows[~np.isnan(fleet.arms.lease_expires_at[rows])]
            self.known_leases = Leases(rows, fleet.arms.lease_expires_at[rows])
        return self.known_leases

    def shortlist(self, name: object) -> Shortlist:
        """One for ranking a part of the pool. It is kept until another part is named."""
        if self._shortlist is None or self._shortlist[0] != name:
            self._shortlist = name, Shortlist()
        return self._shortlist[1]

    def follow(self, pool_id: int, change: "RowChange") -> None:
        """Take in a change of some rows, of this pool and maybe of others."""
        old, new = change.old_arms, change.new_arms
        was_in, is_in = old.pool == pool_id, new.pool == pool_id
        regrouped = (was_in != is_in) | (old.effort != new.effort) | (old.retired != new.retired)
        if self._efforts and regrouped.any():
            self._efforts = None
        if self._deadlines:
            self._follow_deadlines(self._deadlines, change, was_in, is_in)
        if leases := self.known_leases:
            kept = ~np.isin(leases.rows, new.key)
            leased = is_in & ~np.isnan(new.lease_expires_at)
            self.known_leases = Leases(
                np.concatenate([leases.rows[kept], new.key[leased]]),
                np.concatenate([leases.expires_at[kept], new.lease_expires_at[leased]]),
            )
            if len(self.known_leases.rows) < len(leases.rows):
                self.opening = object()  # A place under `max_running` is free.
        if (is_in & (change.new.available_from < self.watched_until)).any():
            self.opening = object()

    def touch(self, rows: Ints) -> None:
        """These rows have new scores."""
        if self._shortlist is not None:
            self._shortlist[1].touch(rows)

    def _follow_deadlines(
        self, book: DeadlineBook, change: "RowChange", was_in: Mask, is_in: Mask
    ) -> None:
        if (was_in & is_in & change.replaced).any():  # The book queued the row by its old id.
            self._deadlines = None
            return
        old, new = change.old, change.new
        book.replace(
            change.new_arms.key,
            Entries(np.where(was_in, old.due, NO_DEADLINE), old.interval, change.old_arms.effort),
            Entries(np.where(is_in, new.due, NO_DEADLINE), new.interval, change.new_arms.effort),
        )
