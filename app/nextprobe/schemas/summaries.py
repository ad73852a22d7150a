"""A pool's present state, and its cost over time."""

from typing import Literal

from nextprobe.schemas.common import Answer, Seconds, Time
from nextprobe.vocabulary import Hold

PoolStatus = Literal["ok", "waiting", "warning", "critical"]
ConcernKind = Literal[
    "writes_failing",
    "probes_silent",
    "checks_inconclusive",
    "results_stale",
    "deliveries_failing",
    "sensors_refused",
    "pool_paused",
    "open_findings",
    "deadlines_missed",
    "checks_never_fit",
    "never_checked",
]
AdequacyKind = Literal["enough", "too_small", "leaves_gaps", "unknown"]


class Concern(Answer):
    """Something that is wrong with a pool."""

    kind: ConcernKind | str
    severity: Literal["warning", "critical"] | str
    """`critical` means that compromises can go unseen or untold, whatever the schedule does."""
    message: str
    remedy: str
    count: int | None
    """How many components, findings or records it is about, where that applies."""


class Basis(Answer):
    """What a pool's probabilities and expected costs rest on."""

    first_guess: bool
    """Too few compromises have been found for them to be much more than a guess."""
    checks: int
    """Checks that taught something. A component's first does not: it only starts the clock."""
    compromises: int
    """How many of them found a new compromise."""
    message: str
    """This in plain words, and what would firm it up."""


class Adequacy(Answer):
    """Whether a budget is enough for the deadlines, or for a target cost."""

    kind: AdequacyKind | str
    """`unknown` where nobody has said what enough is."""
    message: str
    round_time: Seconds | None
    """How long it takes to check every component once. Null if it checks nothing."""


class PoolSummary(Answer):
    """Counts are of components, unless they say otherwise. Only `retired` counts retired ones."""

    pool: str
    at: Time
    status: PoolStatus | str
    """`ok` only while verdicts arrive and there is no concern. `waiting` while none is expected."""
    headline: str
    """The pool's state in one sentence: the worst concern, if there is any."""
    concerns: list[Concern]
    """Worst first."""
    slot: Seconds
    hold: Hold | str | None
    """Why nothing is handed out now, if so."""
    components: int
    expected_cost: float
    """Cost times probability, summed over observed components that are not under repair."""
    expected_abnormal: float
    """How many of them are likely compromised and not yet found."""
    unchecked_cost: float
    """What the components that were never checked add to `expected_cost`.

    Each is taken to have been clean one round of checks before it was registered.
    """
    unchecked_abnormal: float
    """What they add to `expected_abnormal`."""
    basis: Basis
    capacity: int
    """The most effort in one slot. A check takes 1, unless its component says otherwise."""
    budget_used: int
    """The effort of the leases handed out in this slot, rounded up."""
    new: int
    paused: int
    leased: int
    requested: int
    alerted: int
    overdue: int
    unreachable: int
    under_repair: int
    retired: int
    open_findings: int
    """Findings, those of retired components too."""
    expired_leases: int
    """Leases that have ever expired with no result."""
    last_report_at: Time | None
    """When a report last arrived, with a verdict or without."""
    last_verdict_at: Time | None
    """The time of the newest conclusive observation."""


class TrendPoint(Answer):
    at: Time
    expected_cost: float
    unchecked_cost: float
    """What the components with no check yet add. The sum is what compares with the plan."""


class Trend(Answer):
    """The expected cost at past times, from the history and today's profiles."""

    pool: str
    sampled: bool
    """Whether past points are estimated from a sample. The present one never is."""
    points: list[TrendPoint]
