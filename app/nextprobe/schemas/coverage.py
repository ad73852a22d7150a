"""How long each component went unchecked."""

from nextprobe.schemas.common import (
    Answer,
    Page,
    Seconds,
    Time,
)


class CoverageRow(Answer):
    component: str
    pool: str
    checks: int
    """Conclusive observations in the period."""
    last_checked_at: Time | None
    longest_gap: Seconds
    """Counted from the check before the period, or else from registration."""
    max_interval: Seconds | None
    missed: bool
    """Whether any gap was longer than `max_interval`, in whole slots."""
    overdue: bool
    """Whether the gap at the end of the period is."""
    paused: bool


class Coverage(Page[CoverageRow]):
    start: Time
    end: Time
