"""Every pool and component in memory: a cache that the stored state can rebuild at any time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import learning
from nextprobe.model.arrays import Floats, Ints, Mask, Objects
from nextprobe.model.profiles import MEMORYLESS, TABLE, WEIBULL, Profiles
from nextprobe.model.tables import TableBank
from nextprobe.scheduling import timing
from nextprobe.scheduling.deadlines import NO_DEADLINE, DeadlineBook
from nextprobe.scheduling.pools import Pool, Usage
from nextprobe.scheduling.shortlist import Shortlist
from nextprobe.scheduling.state.arms import NO_POOL, Arms, Columns, ProfileKind, column
from nextprobe.scheduling.state.cohorts import Cohort, Prior, PriorTable

# Whole-pool work goes in chunks: temporaries stay in the CPU's cache, and memory stays flat.
CHUNK = 16_384
# Until its first report, a pool is assumed to have this many components for each probe.
_ASSUMED_CYCLE = 100

_MODEL_KINDS = np.array([MEMORYLESS, MEMORYLESS, MEMORYLESS, WEIBULL, TABLE], np.int8)


def in_chunks(rows: Ints) -> Iterator[Ints]:
    """At least one chunk, so that results can always be concatenated."""
    return (rows[start : start + CHUNK] for start in range(0, max(len(rows), 1), CHUNK))


@dataclass
class Changes:
    """What one transaction changed. A row whose pool is `NO_POOL` is a deleted component."""

    arms: list[Arms] = field(default_factory=list)
    pools: dict[int, Pool | None] = field(default_factory=dict)
    usage: dict[int, Usage] = field(default_factory=dict)
    priors: dict[Cohort, Prior] = field(default_factory=dict)


@dataclass
class Derived(Columns):
    """What ranking needs, worked out once for each change of a component, its pool or its prior."""

    rate: Floats = column(np.float64)  # per slot
    table: NDArray[np.int32] = column(np.int32)
    cohort: NDArray[np.int32] = column(np.int32, -1)
    reset_slot: Ints = column(np.int64)
    available_from: Floats = column(np.float64, np.inf)
    due: Ints = column(np.int64, NO_DEADLINE)
    interval: Ints = column(np.int64, 1)


@dataclass
class PoolCache:
    """Whatever speeds up one pool's ranking. Dropping any of it changes no result."""

    members: Ints | None = None
    groups: dict[str, Ints] = field(default_factory=dict)
    deadlines: DeadlineBook | None = None
    by_policy: Shortlist = field(default_factory=Shortlist)
    by_flag: Shortlist = field(default_factory=Shortlist)
    until_risks_change: dict[object, Any] = field(default_factory=dict)
    until_any_change: dict[object, Any] = field(default_factory=dict)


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
        self._prior_table = PriorTable()
        self._tables = TableBank()
        # By pool id: slot length, max_interval, and whether repair is manual.
        self._pool_terms = np.array([[1.0, np.nan, 0.0]])

    def pool_of(self, key: int) -> Pool:
        return self.pools_by_id[int(self.arms.pool[key])]

    def members(self, pool: Pool) -> Ints:
        cache = self.caches[pool.id]
        if cache.members is None:
            cache.members = np.flatnonzero(self.arms.pool == pool.id)
        return cache.members

    def active_members(self, pool: Pool) -> Ints:
        """Those neither paused nor under repair."""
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

    def slot_lengths(self, pools: NDArray[np.int32]) -> Floats:
        slots: Floats = self._pool_terms[pools, 0]
        return slots

    def manual_repair(self, pools: NDArray[np.int32]) -> Mask:
        manual: Mask = self._pool_terms[pools, 2] > 0
        return manual

    def due_slots(self, arms: Arms) -> tuple[Ints, Ints]:
        """Due slots and intervals, also of components that are paused or under repair."""
        return timing.deadlines(arms, self.slot_lengths(arms.pool), self._pool_terms[arms.pool, 1])

    def priors_of(self, rows: Ints) -> Floats:
        return self._prior_table.values(self.derived.cohort[rows])

    def profiles(self, rows: Ints) -> Profiles:
        return Profiles(
            kind=_MODEL_KINDS[self.arms.profile_kind[rows]],
            rate=self.derived.rate[rows],
            shape=self.arms.profile_value[rows],
            table=self.derived.table[rows],
            bank=self._tables,
        )

    def ages(self, rows: Ints, slot: int) -> Ints:
        return np.maximum(slot - self.derived.reset_slot[rows], 0)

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
        self.priors.update(changes.priors)
        refitted = [
            cohort
            for cohort, prior in changes.priors.items()
            if prior.values is not None and self._prior_table.set(cohort, prior.values)
        ]
        for arms in changes.arms:
            self._put(arms)
        for pool in reconfigured:
            for rows in in_chunks(self.members(pool)):
                self._derive(self.arms.take(rows))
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
        if pool.id >= len(self._pool_terms):
            self._pool_terms = np.resize(self._pool_terms, (pool.id + 1, 3))
        self._pool_terms[pool.id] = pool.slot, pool.max_interval or np.nan, pool.repair == "manual"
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
        renamed = self._rename(arms)
        old_pool, old = self.arms.pool[rows], self.derived.take(rows)
        old_cost, old_shape = self.arms.cost[rows], self.arms.profile_value[rows]
        was_flagged = self.arms.flagged(rows)
        self.arms.put(rows, arms)
        flagged = was_flagged | self.arms.flagged(rows)
        new = self._derive(arms)
        same_risk = (
            (old.rate == new.rate)
            & (old.table == new.table)
            & (old_cost == arms.cost)
            & (old.interval == new.interval)
            & ((old.due == NO_DEADLINE) == (new.due == NO_DEADLINE))
            & ((old.available_from == np.inf) == (new.available_from == np.inf))
            & (
                (old_shape == arms.profile_value)
                | np.isnan(old_shape) & np.isnan(arms.profile_value)
            )
        )
        pool_ids = np.flatnonzero(np.bincount(np.concatenate([old_pool, arms.pool]))).tolist()
        for pool_id in filter(self.caches.__contains__, pool_ids):
            was_in, is_in = old_pool == pool_id, arms.pool == pool_id
            cache, moved = self.caches[pool_id], bool((was_in != is_in).any())
            if moved:
                cache.members = None
            if cache.groups and (old.cohort != new.cohort).any():
                cache.groups = {}
            if (was_in & is_in)[renamed].any():  # The book has queued the key under its old id.
                cache.deadlines = None
            ours = was_in | is_in
            if cache.deadlines is not None:
                cache.deadlines.replace(
                    rows[ours],
                    np.where(was_in, old.due, NO_DEADLINE)[ours],
                    old.interval[ours],
                    np.where(is_in, new.due, NO_DEADLINE)[ours],
                    new.interval[ours],
                )
            if flagged.any():
                cache.by_flag.touch(rows[ours & flagged])
            _touch(cache, rows[ours], risks_changed=moved or not same_risk[is_in].all())

    def _rename(self, arms: Arms) -> Ints:
        """Returns the positions in `arms` whose key had another id, or none."""
        renamed = np.flatnonzero(self.arms.id[arms.key] != arms.id)
        keys = arms.key[renamed].tolist()
        old_ids = self.arms.id[arms.key[renamed]]
        for position in np.flatnonzero(old_ids).tolist():
            # The id may already belong to another key, if it was deleted and registered again.
            if self.key_of.get(old_ids[position]) == keys[position]:
                del self.key_of[old_ids[position]]
        self.key_of.update(zip(arms.id[renamed].tolist(), keys, strict=True))
        self.key_of.pop(None, None)  # type: ignore[call-overload]
        return renamed

    def _derive(self, arms: Arms) -> Derived:
        slot = self.slot_lengths(arms.pool)
        held = arms.paused | (arms.under_repair & self.manual_repair(arms.pool))
        held |= arms.pool == NO_POOL
        cohort = self._prior_table.numbers(arms)
        due, interval = self.due_slots(arms)
        derived = Derived(
            rate=self._rates(arms, cohort) * slot,
            table=self._table_handles(arms.profile_table, slot / arms.profile_time),
            cohort=cohort,
            reset_slot=timing.reset_slots(arms, slot),
            available_from=timing.available_from(arms, slot, held),
            due=np.where(held, NO_DEADLINE, due),
            interval=interval,
        )
        self.derived.put(arms.key, derived)
        return derived

    def _rates(self, arms: Arms, cohort: NDArray[np.int32]) -> Floats:
        """Per second: the hazard of a memoryless profile, or one over a Weibull scale."""
        rates = 1 / arms.profile_time
        geometric = arms.profile_kind == ProfileKind.GEOMETRIC
        with np.errstate(divide="ignore"):  # q = 1 is an infinite hazard
            rates[geometric] *= -np.log1p(-arms.profile_value[geometric])
        learned = (arms.profile_kind == ProfileKind.LEARNED) & (arms.pool != NO_POOL)
        if learned.any():
            priors = self._prior_table.values(cohort[learned])
            rates[learned] = learning.rates(arms.evidence[learned], priors, rates[learned])
        return rates

    def _table_handles(self, tables: Objects, steps_per_slot: Floats) -> NDArray[np.int32]:
        handles = np.full(len(tables), -1, np.int32)
        rows = np.flatnonzero(tables)
        handles[rows] = list(map(self._tables.add, tables[rows], steps_per_slot[rows].tolist()))
        return handles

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
        _touch(self.caches[cohort.pool], learned, risks_changed=True)

    def _drop_unused_tables(self) -> None:
        """The bank only grows, so start a new one once most of it must be dead."""
        if len(self._tables) <= 2 * len(self.key_of) + 64:
            return
        self._tables = TableBank()
        rows = np.flatnonzero(self.derived.table >= 0)
        steps_per_slot = self.slot_lengths(self.arms.pool[rows]) / self.arms.profile_time[rows]
        self.derived.table[rows] = self._table_handles(
            self.arms.profile_table[rows], steps_per_slot
        )


def _touch(cache: PoolCache, rows: Ints, *, risks_changed: bool) -> None:
    cache.by_policy.touch(rows)
    # New dictionaries, so that a slow reader stores its outdated result in the old one.
    cache.until_any_change = {}
    if risks_changed:
        cache.until_risks_change = {}
