"""What one transaction changed, in the form that the fleet takes in."""

from dataclasses import dataclass, field

from nextprobe.scheduling.pools import Pool, Usage
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.cohorts import Cohort, Prior


@dataclass
class Changes:
    """A row whose pool is `NO_POOL` is a deleted component, and None is a deleted pool."""

    arms: list[Arms] = field(default_factory=list)
    pools: dict[int, Pool | None] = field(default_factory=dict)
    usage: dict[int, Usage] = field(default_factory=dict)
    priors: dict[Cohort, Prior] = field(default_factory=dict)
