"""How good a pool's schedule can be, and what another budget would buy."""

from nextprobe.schemas.common import (
    Answer,
    Seconds,
    example,
)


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
