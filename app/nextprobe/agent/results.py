"""What a check found, in the form in which it waits on disk."""

from typing import Literal

from pydantic import BaseModel

from nextprobe.vocabulary import State


class Verdict(BaseModel):
    state: State
    detail: str
    indicators: list[str] = []
    partial: bool = False
    """For a hit: the check did not look at everything."""


class Scan(BaseModel):
    """A scanner's output. The service judges it."""

    source: Literal["nmap", "nuclei"]
    output: str
    covered: bool = False


Outcome = Verdict | Scan


class Result(BaseModel):
    id: str
    component: str
    pool: str
    lease: str
    sensor: str
    observed_at: float
    outcome: Outcome
    started_at: float | None = None
