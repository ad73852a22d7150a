"""Reports, and the history that they make."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from nextprobe.schemas.common import (
    Answer,
    ComponentId,
    Moment,
    Time,
    example,
)
from nextprobe.vocabulary import State

LONGEST_REPORT_ID = 256
LONGEST_SENSOR = 200
LONGEST_DETAIL = 8192
LONGEST_INDICATOR = 500
MOST_INDICATORS = 100


class Report(BaseModel):
    """The result of one probe. Unknown fields are dropped, since shippers add their own."""

    model_config = ConfigDict(use_attribute_docstrings=True) | example(
        {"component": "db-1", "state": "healthy", "id": "scan-4711", "sensor": "scanner-1"}
    )

    component: ComponentId
    """Its id, or its address if no other component has that address."""
    state: State | Literal[0, 1]
    """0 is healthy and 1 abnormal. `inconclusive` resets nothing."""
    observed_at: Moment | None = None
    """Null is now, unless a field such as `timestamp` gives the time. A time in the future is now
    too. More than five minutes ahead is refused, unless the report is abnormal or has a `lease`."""
    id: Annotated[str, Field(max_length=LONGEST_REPORT_ID)] | None = None
    """Makes a retry safe: the same component and id count once."""
    lease: str | None = None
    """The token of the lease that this ends."""
    sensor: str | None = None
    detail: str | None = None
    """Evidence. The first 8,192 characters are kept."""
    indicators: list[str] | None = None
    """Short names for what an abnormal report found, the same from run to run: `port:4444/tcp`."""
    started_at: Moment | None = None
    """When the check began. By default when its lease was granted, or else `observed_at`."""
    partial: bool = False
    """The check found something, but did not look at everything. If all that it found is
    silenced, the report is recorded as inconclusive."""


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
    notes: list[str] = Field(default_factory=list, exclude_if=lambda notes: not notes)
    """Warnings for the sender, such as that its clock is wrong. Left out if there are none."""


class Observation(Answer):
    state: State
    observed_at: Time
    id: str | None
    sensor: str | None
    detail: str | None
    received_at: Time
    key: str
    """The name of the key that sent it."""
    indicators: list[str] = Field(default_factory=list)
    started_at: Time | None = None
    """When the check began, if that was before `observed_at`."""
