"""Findings, and what people do with them."""

from typing import Literal

from nextprobe.schemas.common import (
    Answer,
    Note,
    Request,
    Time,
    example,
)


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
