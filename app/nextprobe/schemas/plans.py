"""How good a pool's schedule can be, and what another budget would buy."""

from typing import Literal

from pydantic import Field

from nextprobe.schemas.common import (
    Answer,
    Seconds,
    example,
)
from nextprobe.schemas.summaries import Adequacy, Basis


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
    """A budget that is: the smallest for one interval and effort, with a margin for several."""


class Plan(Answer):
    """Costs are per slot, over the components that are not paused, retired or under repair."""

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
            "too_heavy": [],
            "too_heavy_count": 0,
            "max_running": 40,
            "limited_by": "budget",
            "detection_time": 19800,
            "round_robin_detection_time": 27000,
            "deadlines": {"components": 1200, "feasible": True, "required_budget": 1},
            "curve": [
                {"budget": 40, "lower_bound": 21.2, "subsidy": 0.5, "round_robin_cost": 49.4}
            ],
            "smallest_budget": 34,
            "basis": {
                "first_guess": False,
                "checks": 52000,
                "compromises": 61,
                "message": "It rests on 61 compromises found in 52,000 repeat checks.",
            },
            "adequacy": {
                "kind": "enough",
                "message": "It can check every component as often as its max_interval asks.",
                "round_time": 54000,
            },
        }
    )

    pool: str
    budget: int
    slot: Seconds
    components: int
    lower_bound: float
    """No schedule costs less in the long run."""
    subsidy: float
    """The cost that one more unit of budget would save."""
    round_robin_cost: float
    abandoned: list[str]
    """Never worth a probe at this budget, and with no `max_interval`: the 10,000 dearest."""
    abandoned_count: int
    too_heavy: list[str] = Field(default=[])
    """Never checked, as one check's `effort` is more than a slot holds: the 10,000 dearest."""
    too_heavy_count: int = 0
    max_running: int | None = None
    limited_by: Literal["budget", "max_running"] | str = "budget"
    """`max_running` while that many checks are running and the slot still has budget. The other
    figures assume that the whole budget is spent."""
    detection_time: Seconds | None
    """The mean time from a compromise to the probe that finds it. Each compromise that is found
    counts the same, whatever its cost, and components that are never checked do not count. So it
    can be longer than round robin's where the cost is lower."""
    round_robin_detection_time: Seconds | None
    deadlines: Deadlines
    curve: list[BudgetPoint]
    smallest_budget: int | None
    """The smallest budget that meets `target_cost`. Null if none does, or none was given."""
    basis: Basis | None = None
    """What this forecast rests on. The scorecard says what the schedule really achieved."""
    adequacy: Adequacy | None = None
