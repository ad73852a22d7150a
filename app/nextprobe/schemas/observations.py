"""Reports, and what follows from them: history, findings and coverage."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from nextprobe.schemas.common import (
    Answer,
    ComponentId,
    Moment,
    Note,
    Page,
    Request,
    Seconds,
    Time,
    example,
)
from nextprobe.vocabulary import State

LONGEST_REPORT_ID = 256
LONGEST_SENSOR = 200
LONGEST_DETAIL = 8192


class Report(BaseModel):
    """The result of one probe. Unknown fields are dropped, since shippers add their own."""

    model_config = ConfigDict(use_attribute_docstrings=True) | example(
        {"component": "db-1", "state": "healthy", "id": "scan-4711", "sensor": "scanner-1"}
    )

    component: ComponentId
    state: State | Literal[0, 1]
    """0 is healthy and 1 abnormal. `inconclusive` resets nothing."""
    observed_at: Moment | None = None
    """Any past time, or up to five minutes ahead. Null is now."""
    id: Annotated[str, Field(max_length=LONGEST_REPORT_ID)] | None = None
    """Makes a retry safe: the same component and id count once."""
    lease: str | None = None
    """The token of the lease that this ends."""
    sensor: str | None = None
    detail: str | None = None
    """Evidence. The first 8,192 characters are kept."""


class Rejection(Answer):
    record: int
    """Counted from 1."""
    error: str


class Receipt(Answer):
    """Sent after the commit."""

    model_config = example(
        {"accepted": 40, "duplicates": 1, "rejected": [{"record": 17, "error": "state: required"}]}
    )

    accepted: int
    duplicates: int
    rejected: list[Rejection]


class Observation(Answer):
    state: State
    observed_at: Time
    id: str | None
    sensor: str | None
    detail: str | None
    received_at: Time
    key: str
    """The name of the key that sent it."""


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
            "note": "Rebuilt from a clean image.",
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
    """The evidence of the newest of them."""
    proposed_ports: list[str] | None
    """What closing it with `accept_ports` would make the expected set."""
    closed_at: Time | None
    closed_by: str | None
    note: str | None


class Closing(Request):
    model_config = example({"note": "Rebuilt from a clean image."})

    note: Note | None = None
    accept_ports: bool = False
    """Make the ports that the scan found the expected ones."""
    repaired: bool = True
    """Also return a component that is under repair to the schedule."""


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
