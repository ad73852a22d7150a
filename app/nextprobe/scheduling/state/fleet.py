"""Every pool and component in memory: a cache that the stored state can rebuild at any time."""

import numpy as np

from nextprobe.model import learning
from nextprobe.model.arrays import Floats, Ints
from nextprobe.model.tables import TableBank
from nextprobe.scheduling import clock, timing
from nextprobe.scheduling.deadlines import NO_DEADLINE, DeadlineBook
from nextprobe.scheduling.pools import Pool, Usage
from nextprobe.scheduling.state.arms import NO_POOL, Arms, ProfileKind
from nextprobe.scheduling.state.caches import PoolCache, RowChange
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.cohorts import Cohort, Prior, PriorTable
from nextprobe.scheduling.state.columns import in_chunks
from nextprobe.scheduling.state.derived import Derived, derive, table_handles
from nextprobe.scheduling.state.risk import Risk
from nextprobe.scheduling.state.terms import PoolTerms

# Until its first report, a pool is assumed to have this many components for each probe.
_ASSUMED_CYCLE = 100


class Fleet:
    """A component's row in the arrays is its key in the database. Not thread-safe."""

    def __init__(self, size: int = 0) -> None:
        self.arms = Arms.blank(size)
        self.derived = Derived.blank(size)
        self.key_of: dict[str, int] = {}
        self.pools: dict[str, Pool] = {}
        self.pools_by_id: dict[int, Pool] = {}
        self.usage: dict[int, Usage] = {}
        self.priors: dict[Cohort, Prior] = {}
        self.caches: dict[int, PoolCache] = {}
        self.latest_time = -np.inf  # no stored event is newer; see `clock`
        self._prior_table = PriorTable()
        self.terms = PoolTerms.blank(1)
        self.risk = Risk(self.arms, self.derived, self.terms, TableBank())

    def pool_of(self, key: int) -> Pool:
        return self.pools_by_id[int(self.arms.pool[key])]

    def members(self, pool: Pool) -> Ints:
        cache = self.caches[pool.id]
        if cache.members is None:
            cache.members = np.flatnonzero(self.arms.pool == pool.id)
        return cache.members

    def active_members(self, pool: Pool) -> Ints:
        """Those that are not paused, retired or under repair."""
        members = self.members(pool)
        return members[self.derived.available_from[members] < np.inf]

    def cohort_members(self, cohort: Cohort) -> Ints:
        if not cohort.group:
            return self.members(self.pools_by_id[cohort.pool])
        groups = self.caches[cohort.pool].groups
        if cohort.group not in groups:
            number = self._prior_table.number(cohort)
            groups[cohort.group] = np.flatnonzero(self.derived.cohort == number)
        return groups[cohort.group]

    def free_keys(self, count: int) -> Ints:
        """Keys for new components. Those of deleted ones are used again, to keep arrays dense."""
        holes = np.flatnonzero(self.arms.pool == NO_POOL)[:count]
        end = len(self.arms)
        return np.concatenate([holes, np.arange(end, end + count - len(holes))])

    def due_slots(self, arms: Arms) -> tuple[Ints, Ints]:
        """Due slots and intervals, also of components that are paused or under repair."""
        return timing.deadlines(
            arms, self.terms.slot[arms.pool], self.terms.max_interval[arms.pool]
        )

    def priors_of(self, rows: Ints) -> Floats:
        return self._prior_table.values(self.derived.cohort[rows])

    def deadline_book(self, pool: Pool) -> DeadlineBook:
        cache = self.caches[pool.id]
        if cache.deadlines is None:
            rows = self.members(pool)
            rows = rows[self.derived.due[rows] != NO_DEADLINE]
            cache.deadlines = DeadlineBook(
                rows, self.derived.due[rows], self.derived.interval[rows]
            )
        return cache.deadlines

    def apply(self, changes: Changes) -> None:
        """Bring the cache up to date with a committed transaction."""
        reconfigured = [pool for pool in changes.pools.values() if pool is not None]
        for pool in reconfigured:
            self._set_pool(pool)
        self.usage.update(changes.usage)
        latest = clock.latest_time(changes.arms, changes.usage.values())
        self.latest_time = max(self.latest_time, latest)
        self.priors.update(changes.priors)
        refitted = [
            cohort
            for cohort, prior in changes.priors.items()
            if prior.values is not None and self._prior_table.set(cohort, prior.values)
        ]
        for arms in changes.arms:
            for part in arms.in_chunks():
                self._put(part)
        for pool in reconfigured:
            for rows in in_chunks(self.members(pool)):
                self.derived.put(rows, self._derive(self.arms.take(rows)))
        for cohort in refitted:
            self._follow_prior(cohort)
        for pool_id, maybe_pool in changes.pools.items():
            if maybe_pool is None:
                self._drop_pool(pool_id)
        self._drop_unused_tables()

    def _set_pool(self, pool: Pool) -> None:
        self.pools[pool.name] = self.pools_by_id[pool.id] = pool
        self.caches[pool.id] = PoolCache()
        self.usage.setdefault(pool.id, Usage())
        self.terms.set(pool)
        if Cohort(pool.id) not in self.priors:
            self._prior_table.set(
                Cohort(pool.id), learning.default_prior(pool.slot, _ASSUMED_CYCLE, 1)
            )

    def _drop_pool(self, pool_id: int) -> None:
        if pool := self.pools_by_id.pop(pool_id, None):
            if self.pools[pool.name] is pool:  # A newer pool may have taken the name.
                del self.pools[pool.name]
            del self.caches[pool_id], self.usage[pool_id]
            self.priors = {c: prior for c, prior in self.priors.items() if c.pool != pool_id}

    def _put(self, arms: Arms) -> None:
        rows = arms.key
        if (missing := int(rows.max(initial=-1)) + 1 - len(self.arms)) > 0:
            self.arms.grow(missing)
            self.derived.grow(missing)
        self._index_ids(arms)
        change = RowChange(self.arms.take(rows), self.derived.take(rows), arms, self._derive(arms))
        self.arms.put(rows, arms)
        self.derived.put(rows, change.new)
        pools = np.concatenate([change.old_arms.pool, arms.pool])
        for pool_id in np.flatnonzero(np.bincount(pools)).tolist():
            if pool_id in self.caches:
                self.caches[pool_id].follow(pool_id, change)

    def _derive(self, arms: Arms) -> Derived:
        return derive(arms, self.terms, self._prior_table, self.risk.tables)

    def _index_ids(self, arms: Arms) -> None:
        renamed = np.flatnonzero(self.arms.id[arms.key] != arms.id)
        keys = arms.key[renamed].tolist()
        old_ids = self.arms.id[arms.key[renamed]]
        for position in np.flatnonzero(old_ids).tolist():
            # The id may already belong to another key, if it was deleted and registered again.
            if self.key_of.get(old_ids[position]) == keys[position]:
                del self.key_of[old_ids[position]]
        self.key_of.update(zip(arms.id[renamed].tolist(), keys, strict=True))
        self.key_of.pop(None, None)  # type: ignore[call-overload]

    def _follow_prior(self, cohort: Cohort) -> None:
        members = self.cohort_members(cohort)
        learned = members[self.arms.profile_kind[members] == ProfileKind.LEARNED]
        if len(learned) == 0:
            return
        slot = self.pools_by_id[cohort.pool].slot
        for rows in in_chunks(learned):
            first_guess = 1 / self.arms.profile_time[rows]
            rates = learning.rates(self.arms.evidence[rows], self.priors_of(rows), first_guess)
            self.derived.rate[rows] = rates * slot
        self.caches[cohort.pool].touch(learned, risks_changed=True)

    def _drop_unused_tables(self) -> None:
        """The bank only grows, so start a new one once most of it must be dead."""
        if len(self.risk.tables) <= 2 * len(self.key_of) + 64:
            return
        self.risk.tables = TableBank()
        arms = self.arms.take(np.flatnonzero(self.derived.table >= 0))
        slot = self.terms.slot[arms.pool]
        self.derived.table[arms.key] = table_handles(arms, slot, self.risk.tables)
