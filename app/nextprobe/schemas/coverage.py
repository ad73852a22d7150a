"""How long each component went unchecked."""

from typing import Literal

from nextprobe.schemas.common import (
    Answer,
    Page,
    Seconds,
    Time,
)

Shortfall = Literal["overdue", "missed", "unreachable", "never_checked"]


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
    retired: bool
    """A retired component keeps its history, and falls short of nothing."""
    inconclusive: int
    """Checks since the last conclusive one that gave no verdict."""
    shortfall: Shortfall | str | None
    """Why it does not count as covered, if so.

    `unreachable`: checks have given no verdict for over a day, or have never given one.
    `never_checked`: it has no `max_interval`, and no check a week after it was registered.
    """


class Coverage(Page[CoverageRow]):
    start: Time
    end: Time
