"""Pools, their present state, and their plan."""

from typing import Annotated

from pydantic import AfterValidator, Field

from nextprobe.problems import InvalidInput
from nextprobe.schemas.common import (
    Answer,
    Budget,
    Duration,
    Name,
    Request,
    Seconds,
    Time,
    example,
)
from nextprobe.units import DAY
from nextprobe.vocabulary import Hold, Policy, Repair


def _usable_slot(seconds: float) -> float:
    if not 0.1 <= seconds <= 366 * DAY:
        raise InvalidInput("a slot lasts between 0.1 seconds and 366 days")
    return seconds


class Blackout(Answer):
    """Recurring with times of day (`22:00`), one-off with date-times (`2026-12-24T18:00`)."""

    start: Name
    end: Name
    timezone: Name = "UTC"
    """An IANA name, such as `Europe/Berlin`."""
    days: list[Name] | None = None
    """The days on which a recurring window starts, `mon` to `sun`. Null is every day."""


class BlackoutSettings(Request, Blackout):
    """A blackout, as it is written."""


class PoolSettings(Request):
    """Fields that are left out keep their value. The defaults apply to a new pool."""

    model_config = example({"slot": "15m", "budget": 20, "max_interval": "30d"})

    slot: Annotated[Duration, AfterValidator(_usable_slot)] = 300.0
    budget: Budget = 10
    """Probes a slot. 0 pauses the pool."""
    policy: Policy = "whittle"
    peak: Budget | None = None
    """For `relaxed`: the most probes in one slot. Null is four times the budget."""
    max_interval: Duration | None = None
    """The longest allowed time between conclusive observations."""
    repair: Repair = "immediate"
    """With `manual`, an abnormal component waits until it is marked repaired or seen healthy."""
    paused: bool = False
    blackouts: list[BlackoutSettings] = Field(default=[], max_length=200)


class Pool(Answer):
    model_config = example(
        {
            "name": "dmz",
            "slot": 900,
            "budget": 20,
            "policy": "relaxed",
            "peak": 50,
            "max_interval": 2592000,
            "repair": "immediate",
            "paused": False,
            "blackouts": [{"start": "22:00", "end": "06:00", "timezone": "UTC", "days": ["sat"]}],
            "components": 1200,
        }
    )

    name: str
    slot: Seconds
    budget: int
    policy: Policy | str
    peak: int | None
    max_interval: Seconds | None
    repair: Repair | str
    paused: bool
    blackouts: list[Blackout]
    components: int
    """How many it has."""


class PoolSummary(Answer):
    """Counts are of components, unless they say otherwise."""

    pool: str
    at: Time
    slot: Seconds
    hold: Hold | str | None
    """Why nothing is handed out now, if so."""
    components: int
    expected_cost: float
    """Cost times probability, summed over observed components that are not under repair."""
    expected_abnormal: float
    """How many of them are likely compromised and not yet found."""
    capacity: int
    """The most leases in one slot."""
    budget_used: int
    """Leases handed out in this slot."""
    new: int
    paused: int
    leased: int
    requested: int
    alerted: int
    overdue: int
    unreachable: int
    under_repair: int
    open_findings: int
    expired_leases: int
    """Leases that have ever expired with no result."""
    last_report_at: Time | None


class TrendPoint(Answer):
    at: Time
    expected_cost: float


class Trend(Answer):
    """The expected cost at past times, from the history and today's profiles."""

    pool: str
    sampled: bool
    """Whether it is estimated from a sample of the components."""
    points: list[TrendPoint]


class BudgetPoint(Answer):
    budget: int
    lower_bound: float
    subsidy: float
    round_robin_cost: float


class Deadlines(Answer):
    components: int
    """How many have a `max_interval`."""
    feasible: bool
    """Whether the budget is enough for them all."""
    required_budget: int | None
    """A budget that is: the smallest for one interval, with a margin for several."""


class Plan(Answer):
    """Costs are per slot, over the components that are neither paused nor under repair."""

    model_config = example(
        {
            "pool": "dmz",
            "budget": 20,
            "slot": 900,
            "components": 1200,
            "lower_bound": 41.3,
            "subsidy": 2.1,
            "round_robin_cost": 96.8,
            "abandoned": [],
            "abandoned_count": 0,
            "detection_time": 19800,
            "round_robin_detection_time": 27000,
            "deadlines": {"components": 1200, "feasible": True, "required_budget": 1},
            "curve": [
                {"budget": 40, "lower_bound": 21.2, "subsidy": 0.5, "round_robin_cost": 49.4}
            ],
            "smallest_budget": 34,
        }
    )

    pool: str
    budget: int
    slot: Seconds
    components: int
    lower_bound: float
    """No schedule costs less in the long run."""
    subsidy: float
    """The cost that one more probe a slot would save."""
    round_robin_cost: float
    abandoned: list[str]
    """Never worth a probe at this budget, and with no `max_interval`: the 10,000 dearest."""
    abandoned_count: int
    detection_time: Seconds | None
    """The mean time from a compromise to the probe that finds it."""
    round_robin_detection_time: Seconds | None
    deadlines: Deadlines
    curve: list[BudgetPoint]
    smallest_budget: int | None
    """The smallest budget that meets `target_cost`. Null if none does, or none was given."""
