"""What a pool's checks have shown about its labels, its alerts and its findings."""

from typing import Literal

from nextprobe.schemas.common import Answer, Seconds
from nextprobe.schemas.scorecards import Share
from nextprobe.vocabulary import Severity

FactorKind = Literal[
    "label", "group", "history", "wave", "alert", "no_alert", "unfixed", "left_over"
]
AlertVerdict = Literal["useful", "no_clear_use", "too_few_checks"]


class Factor(Answer):
    """One thing that moved a component's risk."""

    kind: FactorKind | str
    text: str
    """In plain words, as in `exposure=internet, 2.4 times`."""
    times: float | None
    """The risk as a multiple of what it would be without this. Null if it would be 0."""


class LabelEffect(Answer):
    name: str | None
    """The label's name. Null for a group."""
    value: str
    components: int
    times: Share
    """The attack rate of these, as a multiple of that of an average component."""


class AlertRecord(Answer):
    """What checks found after alerts. Of several that wait, the one worth most gets the credit."""

    sensor: str
    severity: Severity | str | None
    """Null in the line for the whole sensor."""
    rule: str | None
    """Null in the lines for a whole sensor or severity."""
    checks: int
    hits: int
    hit_share: Share
    expected_share: float
    """The share of hits that the same checks would have had with no alert."""
    verdict: AlertVerdict | str


class Learned(Answer):
    pool: str
    summary: str
    """The state of the evidence, in plain words."""
    checks: int
    """The checks that taught something. A component's first, and a repeated hit, do not."""
    hits: int
    enough_evidence: bool
    """False while there are too few hits to tell components apart."""
    labels: list[LabelEffect]
    """The strongest of the values whose interval leaves out 1."""
    alerts: list[AlertRecord]
    """Each sensor, then its severities, each followed by its most checked rules."""
    findings_linger: bool
    """Whether repeated hits with no indicators have proved to be mostly one unfixed finding."""
    wave_half_life: Seconds | None
    """How long a finding raises the others in its group. Null if it has not been seen to."""
