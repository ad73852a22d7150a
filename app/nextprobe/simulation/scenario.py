"""One question for the simulator: components, a budget, a length of time, and attacks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nextprobe.model.arrays import Floats
from nextprobe.model.profiles import Profiles
from nextprobe.model.relaxation import Relaxation
from nextprobe.problems import InvalidInput
from nextprobe.scheduling.pools import DEFAULT_POOL, Pool
from nextprobe.scheduling.state.arms import Arms, ProfileKind
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.simulation.attacks import Attacks, ModelAttacks

MOST_SLOTS = 1_000_000
# The scored slots are cut into this many blocks, whose means give the confidence intervals.
BLOCKS = 20
_POOL_ID = 1


def make_pool(slot: float, budget: int, max_interval: float | None = None) -> Pool:
    return Pool(_POOL_ID, DEFAULT_POOL, slot, budget, max_interval=max_interval)


def make_arms(ids: Sequence[str], costs: Floats) -> Arms:
    """Components of the simulated pool, with no profile yet."""
    arms = Arms.blank(len(ids))
    arms.key = np.arange(len(ids))
    arms.id[:] = arms.address[:] = ids
    arms.pool[:], arms.cost[:], arms.created_at[:] = _POOL_ID, costs, 0.0
    return arms


def declare_geometric(arms: Arms, q: Floats, slot: float) -> None:
    arms.profile_kind[:] = ProfileKind.GEOMETRIC
    arms.profile_value[:], arms.profile_time[:] = q, slot


def make_fleet(arms: Arms, pool: Pool) -> Fleet:
    fleet = Fleet()
    fleet.apply(Changes(arms=[arms], pools={pool.id: pool}))
    return fleet


@dataclass(frozen=True)
class Scenario:
    arms: Arms  # with the true profiles; for a trace, each one's mean rate in hindsight
    pool: Pool
    slots: int
    warmup: int  # slots at the start that are run but not scored
    attacks: Attacks = field(default_factory=ModelAttacks)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.slots > MOST_SLOTS:
            raise InvalidInput(
                f"{self.slots:,} slots are more than the {MOST_SLOTS:,} that can be simulated; "
                "use a longer slot or a shorter time"
            )
        if self.slots - self.warmup < BLOCKS:
            raise InvalidInput(
                f"{self.slots:,} slots with a warm-up of {self.warmup:,} leave fewer than "
                f"{BLOCKS} to score"
            )

    @property
    def probes_a_slot(self) -> int:
        return min(self.pool.budget, len(self.arms))

    @property
    def follows_model(self) -> bool:
        return isinstance(self.attacks, ModelAttacks)

    @cached_property
    def profiles(self) -> Profiles:
        return make_fleet(self.arms, self.pool).risk.profiles(self.arms.key)

    def lower_bound(self) -> float | None:
        """The long-run cost a slot that no policy beats. Recorded attacks have none."""
        if not self.follows_model:
            return None
        return Relaxation(self.profiles, self.arms.cost).solve(self.pool.budget).lower_bound
