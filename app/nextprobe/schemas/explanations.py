"""Why a component ranks where it does, and how its risk grows."""

from typing import Literal

from pydantic import Field

from nextprobe.schemas.common import (
    Answer,
    Seconds,
    Time,
)
from nextprobe.schemas.learned import Factor
from nextprobe.vocabulary import Reason

Exclusion = Literal[
    "pool_paused",
    "blackout",
    "retired",
    "paused",
    "under_repair",
    "too_heavy",
    "leased",
    "backing_off",
    "just_observed",
]


class Explanation(Answer):
    component: str
    at: Time
    summary: str
    """All of this in plain words."""
    scheduled: bool
    position: int | None
    """Its place in the schedule, from 1."""
    reason: Reason | str | None
    excluded: Exclusion | str | None
    """Why it cannot go at all, if so."""
    available_at: Time | None
    """When that ends, if it ends by itself. For one that is scheduled: when a lease can be had."""
    rank: int | None
    """Its place by the pool's policy, from 1, among the observed components that can go."""
    index: float | None
    cutoff_index: float | None
    """The index of the last component that the policy chose, scaled to this one's effort."""
    checks: int
    """Its conclusive observations that are kept, whether or not they taught anything."""
    abnormal_checks: int
    factors: list[Factor] = Field(default_factory=list)
    """What moved its risk from that of an average component, the strongest first."""


class CurvePoint(Answer):
    age: int
    """Slots since the last reset. Alerts, or a check that can miss, raise the risk at 0 too."""
    probability: float
    index: float


class Curve(Answer):
    component: str
    slot: Seconds
    now: CurvePoint | None
    points: list[CurvePoint]
