"""Findings, and what people do with them."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from nextprobe.schemas.common import (
    NO_NUL,
    Answer,
    Duration,
    Moment,
    Note,
    Request,
    Time,
    example,
)
from nextprobe.schemas.observations import LONGEST_INDICATOR

MOST_AT_ONCE = 10_000

Resolution = Literal["fixed", "false_positive", "accepted"]
FindingState = Literal["new", "acknowledged", "cleared", Resolution]
FindingOrder = Literal["newest", "cost", "age", "sensor", "indicator", "state"]

_Number = Annotated[int, Field(ge=1, le=2**31 - 1)]
_Text = Annotated[str, Field(min_length=1, max_length=LONGEST_INDICATOR, pattern=NO_NUL)]

_EVIDENCE = {
    "indicator": "port:4444/tcp",
    "sensor": "nmap",
    "detail": "Port 4444/tcp is open.",
    "first_seen_at": "2026-01-31T09:00:00Z",
    "last_seen_at": "2026-01-31T09:00:00Z",
    "named": True,
    "other_details": [],
}


class Evidence(Answer):
    model_config = example(_EVIDENCE)

    indicator: str
    sensor: str | None
    detail: str | None
    """That of the first report with this indicator. A later one never replaces it."""
    first_seen_at: Time
    last_seen_at: Time
    named: bool
    """False if the report named no indicator, so that its sensor stands in. Never silenced."""
    other_details: list[str]
    """If it is not `named`: what else this sensor has said, up to six."""


class Finding(Answer):
    model_config = example(
        {
            "id": 12,
            "component": "db-1",
            "pool": "default",
            "status": "closed",
            "began_after": "2026-01-30T21:15:00Z",
            "detected_at": "2026-01-31T09:00:00Z",
            "last_seen_at": "2026-01-31T09:00:00Z",
            "sightings": 1,
            "sensor": "nmap",
            "detail": "Port 4444/tcp is open.",
            "proposed_ports": ["22/tcp", "4444/tcp"],
            "closed_at": "2026-01-31T11:30:00Z",
            "closed_by": "on-call",
            "note": "Needed until the migration is done.",
            "state": "accepted",
            "version": 1,
            "evidence": [_EVIDENCE],
            "cleared_at": "2026-01-31T11:00:00Z",
            "acknowledged_at": "2026-01-31T09:10:00Z",
            "acknowledged_by": "on-call",
            "resolution": "accepted",
            "until": "2026-03-01T00:00:00Z",
            "address": "192.0.2.10",
            "cost": 50,
            "group": "databases",
            "labels": {"owner": "payments"},
        }
    )

    id: int
    component: str
    pool: str
    status: Literal["open", "closed"]
    began_after: Time | None
    """The compromise began between this and `detected_at`. Null with no earlier check."""
    detected_at: Time
    last_seen_at: Time
    sightings: int
    """Abnormal reports while it was open."""
    sensor: str | None
    detail: str | None
    """That of the newest of them. `evidence` keeps the earlier ones."""
    proposed_ports: list[str] | None
    """What closing it with `accept_ports` would make the expected set."""
    closed_at: Time | None
    closed_by: str | None
    note: str | None
    state: FindingState | str
    """Its resolution, or while it is open: `cleared`, `acknowledged` at this version, or `new`."""
    version: int
    """Rises with each new indicator, new detail from a report that names none, or return."""
    evidence: list[Evidence]
    """One item for each indicator, up to 100. The first 50 always stay."""
    cleared_at: Time | None
    """The first healthy check that began since it was last seen."""
    acknowledged_at: Time | None
    acknowledged_by: str | None
    resolution: Resolution | str | None
    until: Time | None
    """When the silence of its indicators ends."""
    address: str
    """This and the next three are the component's."""
    cost: float
    group: str | None
    labels: dict[str, str]


class FindingQuery(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, allow_inf_nan=False)

    pool: str | None = None
    """By default, every pool of the key."""
    component: str | None = None
    """The component's id."""
    status: Literal["open", "closed", "all"] = "open"
    """Which ones. `state` overrides it."""
    state: FindingState | None = None
    """Only those in this state."""
    sensor: _Text | None = None
    """Only those with evidence from this sensor."""
    indicator: _Text | None = None
    """Only those with this indicator. A final `*` matches any ending."""
    min_cost: float | None = None
    """Only those whose component costs at least this."""
    older_than: Duration | None = None
    """Only those detected longer ago."""
    newer_than: Duration | None = None
    """Only those detected at most this long ago."""
    sort: FindingOrder = "newest"
    """`cost` puts the dearest first, `age` the oldest, and `state` the new ones."""
    after: str | int | None = None
    """The `next` of the page before."""
    limit: Annotated[int, Field(ge=1, le=10_000)] = 100
    """The most items on a page."""
    format: Literal["json", "csv", "ocsf"] | None = None
    """`csv` and `ocsf` give all that match as one file. By default, what `Accept` asks for."""


class Remark(Request):
    model_config = example({"note": "Looking into it."})

    note: Note | None = None


class Verdict(Remark):
    resolution: Resolution = "fixed"
    """The other two are taken out of learning, and silence the finding's named indicators."""
    until: Moment | None = None
    """When that silence ends. By default, never."""
    repaired: bool = True
    """Also return a component that is under repair to the schedule."""


class Closing(Verdict):
    model_config = example({"note": "Rebuilt from a clean image.", "version": 1})

    accept_ports: bool = False
    """Make the ports that the scan found the expected ones."""
    version: _Number | None = None
    """The version that you saw. If the finding has changed since, the answer is 409."""


class Acknowledgement(Remark):
    version: _Number | None = None
    """The version that you saw. If the finding has changed since, the answer is 409."""


class Repaired(Request):
    model_config = example({"version": 2})

    at: Moment | None = None
    """When it happened. Null is now."""
    version: _Number | None = None
    """The version of its finding that you saw. If that has changed since, the answer is 409."""


class Seen(Request):
    id: _Number
    version: _Number | None = None
    """If the finding has changed since this version, it is skipped."""


class Selection(Remark):
    model_config = example({"findings": [{"id": 12, "version": 1}, {"id": 13, "version": 2}]})

    findings: Annotated[list[Seen], Field(max_length=MOST_AT_ONCE)] | None = None
    indicator: _Text | None = None
    """The open findings with this indicator. A final `*` matches any ending.

    One that has other evidence too is skipped.
    """
    pool: str | None = None
    """By default, every pool of the key."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.findings is None) == (self.indicator is None):
            raise ValueError("give either `findings` or `indicator`")
        return self


class ClosingMany(Verdict, Selection):
    model_config = example({"indicator": "yara:generic_php:*", "resolution": "false_positive"})


class Skipped(Answer):
    id: int
    error: str


class Triaged(Answer):
    model_config = example(
        {"done": [12], "skipped": [{"id": 13, "error": "version: the finding is at version 3"}]}
    )

    done: list[int]
    """The ids of the findings that are as you asked."""
    skipped: list[Skipped]


class Silence(Answer):
    """An indicator that opens no finding on one component."""

    id: int
    component: str
    pool: str
    indicator: str
    finding: int
    """The finding whose closing made it."""
    resolution: Resolution | str
    until: Time | None
    created_at: Time
    created_by: str
    note: str | None
