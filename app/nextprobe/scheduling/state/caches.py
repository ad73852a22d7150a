"""What speeds up one pool's ranking, and how it follows a change of some of the pool's rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nextprobe.model.arrays import Ints, Mask
from nextprobe.scheduling.deadlines import NO_DEADLINE
from nextprobe.scheduling.shortlist import Shortlist
from nextprobe.scheduling.state import risk
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.derived import Derived
from nextprobe.scheduling.workload import Workload


@dataclass(frozen=True)
class RowChange:
    """The same rows of the fleet, before and after."""

    old_arms: Arms
    old: Derived
    new_arms: Arms
    new: Derived

    @cached_property
    def replaced(self) -> Mask:
        """The row now holds another component, as after a delete and an add."""
        replaced: Mask = self.old_arms.id != self.new_arms.id
        return replaced

    def changes_plan(self, which: Mask) -> bool:
        """Whether anything that a plan depends on changed in these rows. Ages do not count."""
        return any((changed & which).any() for changed in self._changes_to_plans())

    def _changes_to_plans(self) -> Iterator[Mask]:
        """The likeliest first."""
        old, new = self.old, self.new
        for before, after, names in (
            (old, new, (*risk.DERIVED_COLUMNS, "interval")),
            (self.old_arms, self.new_arms, (*risk.ARM_COLUMNS, "pool")),
        ):
            for name in names:
                was, now = getattr(before, name), getattr(after, name)
                if was.tobytes() != now.tobytes():
                    yield (was != now) & ~(np.isnan(was) & np.isnan(now))
        yield self.replaced
        yield (old.due == NO_DEADLINE) != (new.due == NO_DEADLINE)
        yield (old.available_from == np.inf) != (new.available_from == np.inf)


@dataclass
class PoolCache:
    """Dropping any of it changes no result."""

    members: Ints | None = None
    groups: dict[int, Ints] | None = None  # the members, by the number of their group
    workload: Workload = field(default_factory=Workload)
    by_policy: Shortlist = field(default_factory=Shortlist)
    by_flag: Shortlist = field(default_factory=Shortlist)
    last_question: tuple[float, int | None, float] | None = None  # `make_schedule`'s arguments
    until_risks_change: dict[object, Any] = field(default_factory=dict)
    until_any_change: dict[object, Any] = field(default_factory=dict)

    def follow(self, pool_id: int, change: RowChange) -> None:
        rows, old, new = change.new_arms.key, change.old, change.new
        was_in, is_in = change.old_arms.pool == pool_id, change.new_arms.pool == pool_id
        ours = was_in | is_in
        if (was_in != is_in).any():
            self.members = None
        if (old.group != new.group)[ours].any():
            self.groups = None
        self.workload.follow(pool_id, change)
        if (flagged := ours & (old.flagged | new.flagged)).any():
            self.by_flag.touch(rows[flagged])
        # No policy ranks a component before its first check, so an import keeps the shortlists.
        unranked = np.isnan(change.old_arms.observed_at) & np.isnan(change.new_arms.observed_at)
        self.touch(rows[ours & ~unranked], risks_changed=change.changes_plan(ours))

    def touch(self, rows: Ints, *, risks_changed: bool) -> None:
        """These rows have new scores."""
        self.by_policy.touch(rows)
        self.workload.touch(rows)
        # Replaced, not cleared: a reader that is still working then stores its outdated result in
        # the old dictionary, where nobody finds it.
        self.until_any_change = {}
        if risks_changed:
            self.until_risks_change = {}
