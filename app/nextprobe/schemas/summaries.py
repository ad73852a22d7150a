"""A pool's present state, and its cost over time."""

from nextprobe.schemas.common import (
    Answer,
    Seconds,
    Time,
)
from nextprobe.vocabulary import Hold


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
