"""What one transaction changed, in the form that the fleet takes in."""

from dataclasses import dataclass, field

from nextprobe.scheduling.pools import Pool, Usage
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.knowledge import Topic
from nextprobe.scheduling.state.labels import Labelled


@dataclass
class Changes:
    """A row whose pool is `NO_POOL` is a deleted component, and None is a deleted pool."""

    arms: list[Arms] = field(default_factory=list)
    pools: dict[int, Pool | None] = field(default_factory=dict)
    usage: dict[int, Usage] = field(default_factory=dict)
    learned: dict[Topic, bytes] = field(default_factory=dict)
    labels: list[Labelled] = field(default_factory=list)  # of rows that are also in `arms`
