"""One question for the simulator: components, a budget, a length of time, and attacks."""

from collections.abc import Mapping, Sequence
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
from nextprobe.scheduling.state.labels import Labelled, encode
from nextprobe.simulation.attacks import Attacks, ModelAttacks
from nextprobe.simulation.sensors import Sensor
from nextprobe.storage.details import encode_labels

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


def make_fleet(arms: Arms, pool: Pool, labels: Sequence[Mapping[str, str]] = ()) -> Fleet:
    fleet, codes = Fleet(), encode(list(map(encode_labels, labels)))
    labelled = Labelled(arms.key[: len(labels)], codes)
    fleet.apply(Changes(arms=[arms], pools={pool.id: pool}, labels=[labelled]))
    return fleet


@dataclass(frozen=True)
class Scenario:
    arms: Arms  # with the true profiles; for a trace, each one's mean rate in hindsight
    pool: Pool
    slots: int
    warmup: int  # slots at the start that are run but not scored
    attacks: Attacks = field(default_factory=ModelAttacks)
    notes: tuple[str, ...] = ()
    labels: Sequence[Mapping[str, str]] = ()  # for each component, or for none
    sensor: Sensor | None = None
    # For each component or for all: the mean slots for which a finding stays, and shows in checks.
    slots_to_fix: Floats | float = 0.0
    # Reports name what they find, so a host with an unfixed finding can show a further attack.
    names_findings: bool = False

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
        """Whether the paper's assumptions hold."""
        is_sure = self.pool.sensitivity == self.pool.repair_success == 1
        is_plain = is_sure and self.sensor is None and not np.any(self.slots_to_fix)
        return is_plain and isinstance(self.attacks, ModelAttacks)

    @cached_property
    def profiles(self) -> Profiles:
        return make_fleet(self.arms, self.pool).risk.profiles(self.arms.key)

    def lower_bound(self) -> float | None:
        """The long-run cost a slot that no policy beats. Only the model has one."""
        if not self.follows_model:
            return None
        return (
            Relaxation(self.profiles, self.arms.cost, self.arms.effort)
            .solve(self.pool.budget)
            .lower_bound
        )
