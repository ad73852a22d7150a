"""Keys and the audit log."""

from typing import Annotated, Any

from pydantic import Field

from nextprobe.schemas.common import Answer, Name, Request, Time, example
from nextprobe.vocabulary import Role


class KeyRequest(Request):
    model_config = example({"name": "scanner-1", "role": "sensor", "pools": ["default"]})

    name: Name
    """One that is taken gets a number added, as in `scanner-1#7`."""
    role: Role
    """`viewer` to read, `analyst` to also work on findings and ask for probes, `sensor` to take
    work and send results, `admin` for everything."""
    pools: Annotated[list[Name], Field(min_length=1, max_length=200)] | None = None
    """Null is every pool."""


class Identity(Answer):
    name: str
    role: Role | str
    pools: list[str] | None


class Key(Identity):
    id: int
    created_at: Time
    revoked_at: Time | None


class NewKey(Key):
    token: str = Field(repr=False)
    """Shown only this once."""


class WhoAmI(Identity):
    """Who is calling, and what answers."""

    open: bool
    """No key is configured, so anyone on loopback is an admin."""
    simulated: bool
    """This is a demo: its components and probes are not real."""
    version: str


class AuditEntry(Answer):
    id: int
    at: Time
    actor: str
    action: str
    pool: str | None
    target: str | None
    detail: dict[str, Any]
