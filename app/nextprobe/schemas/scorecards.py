"""What a pool's schedule achieved, going by its own reports."""

from typing import Literal

from nextprobe.schemas.common import Answer, Seconds, Time

Verdict = Literal["better", "worse", "no_clear_difference", "too_few_findings"]


class Share(Answer):
    """An estimate, with its 90% interval."""

    estimate: float
    low: float
    high: float


class CostTier(Answer):
    """Components of about one cost."""

    min_cost: float
    max_cost: float
    components: int
    findings: int
    """Compromises found on them in the period."""
    time_to_detect: Seconds | None
    """The mean time for which those went unseen. Null if there were none."""
    round_robin_time_to_detect: Seconds | None
    """What it would have been for the same compromises, checking in turn."""
    fixed: int
    """Findings that were cleared by a check, or closed as fixed, in the period."""
    time_to_fix: Seconds | None
    """Their mean time from detection to that."""
    unfixed: int
    """Findings that were still waiting at the end. `time_to_fix` leaves them out."""


class Scorecard(Answer):
    pool: str
    start: Time
    """Later than was asked for, where the history does not reach that far."""
    end: Time
    verdict: Verdict | str
    """`better` or `worse` only if the whole interval says so."""
    summary: str
    """The result in plain words."""
    findings: int
    """The compromises behind it. A repeated hit on an unfixed one does not count again."""
    checks: int
    """Conclusive observations in the period."""
    of_round_robin: Share | None
    """The cost of undetected compromise, as a share of what checking in turn would have left.

    Round robin is given the same effort at the same times. Null with too few findings.
    """
    unchecked_share: float | None
    """The part of that cost that no check has seen: what may be hiding since each one's last."""
    sampled: bool
    """Whether the pool was too large to read whole, so that the counts are estimates too."""
    tiers: list[CostTier]
    """Dearest first."""
