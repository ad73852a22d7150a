"""Reads observation reports. By hand, since a model for each would cost more than storing it."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from nextprobe.formats.transport import BadRecord
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.reports import State
from nextprobe.schemas.observations import LONGEST_DETAIL, LONGEST_REPORT_ID, LONGEST_SENSOR
from nextprobe.units import CLOCK_SKEW, format_time, parse_time, require_storable

_STATES: dict[object, int] = {state.name.lower(): state.value for state in State}
_STATES |= {0: State.HEALTHY.value, 1: State.ABNORMAL.value}
_INDICATORS_SHARED = 4096


class Report(NamedTuple):
    record: int
    component: str
    state: int
    time: float
    id: str = ""
    lease: str | None = None
    sensor: str | None = None
    detail: str | None = None
    proposed_ports: str | None = None
    indicators: tuple[str, ...] = ()
    started_at: float | None = None  # NaN if it could not be read
    is_partial: bool = False  # a hit from a check that did not look at everything


class Invalid(NamedTuple):
    record: int
    error: str
    component: str | None  # if it names one


def read_reports(
    items: Iterable[tuple[int, object]], now: float
) -> tuple[list[Report], list[Invalid]]:
    """From numbered records: the reports, sorted by number, and the errors of the others."""
    reports, invalid, now = [], [], round(now, 6)
    # Many hits name the same indicator, so one copy of each text is kept.
    shared = lru_cache(_INDICATORS_SHARED)(str)
    for record, item in items:
        try:
            reports.append(_read(record, item, now, shared))
        except InvalidInput as error:
            named = item.get("component") if isinstance(item, dict) else None
            invalid.append(Invalid(record, str(error), named if type(named) is str else None))
    reports.sort(key=attrgetter("record"))
    return reports, invalid


def require_past(time: float, now: float) -> float:
    if time > now + CLOCK_SKEW:
        raise InvalidInput(
            f"{format_time(time)} is more than five minutes in the future; check the sender's clock"
        )
    return time


def when(now: float, at: float | None) -> float:
    """The time that a request gives as `at`: by default now, and never later."""
    try:
        return round(now, 6) if at is None else min(require_past(at, now), now)
    except InvalidInput as error:
        raise InvalidInput(f"at: {error}") from None


def id_of_hit(time: float, *evidence: str) -> str:
    """For a hit with no id. One scan can send a report for each threat, all with the same time."""
    content = repr((time, sorted(evidence))).encode()
    return f"hit:{hashlib.sha256(content).hexdigest()[:32]}"


def _read(record: int, item: object, now: float, shared: Callable[[str], str]) -> Report:
    if not isinstance(item, dict):
        raise InvalidInput(
            item.error if isinstance(item, BadRecord) else f"{quoted(item)} is not an object"
        )
    component, state = item.get("component"), item.get("state")
    if type(component) is not str:
        cause = "required" if component is None else f"{quoted(component)} is not text"
        raise InvalidInput(f"component: {cause}")
    if type(state) not in (str, int) or state not in _STATES:
        known = "healthy (0), abnormal (1) or inconclusive"
        cause = f"required: {known}" if state is None else f"{quoted(state)} is not {known}"
        raise InvalidInput(f"state: {cause}")
    time, report_id, lease, sensor, detail = now, "", None, None, None
    indicators: tuple[str, ...] = ()
    started_at = None
    for name, value in item.items():
        try:
            if value is None:
                continue
            if name == "observed_at":
                time = parse_time(value)
                # A hit is never refused for its clock, nor a check whose lease bounds its time.
                if _STATES[state] != State.ABNORMAL and not item.get("lease"):
                    require_past(time, now)
            elif name == "id":
                report_id = _report_id(value)
            elif name == "lease":
                lease = _text(value)
            elif name == "sensor":
                sensor = _text(value)[:LONGEST_SENSOR]
            elif name == "detail":
                is_json = isinstance(value, dict | list)
                detail = _text(json.dumps(value) if is_json else value)[:LONGEST_DETAIL]
            elif name == "indicators":
                indicators = tuple(map(shared, _indicators(value)))
            elif name == "started_at":
                started_at = _start(value)
        except InvalidInput as error:
            raise InvalidInput(f"{name}: {error}") from None
    if indicators and not report_id and _STATES[state] == State.ABNORMAL:
        report_id = id_of_hit(time, *indicators)
    return Report(
        record,
        component,
        _STATES[state],
        time,
        report_id,
        lease,
        sensor,
        detail,
        None,
        indicators,
        started_at,
        item.get("partial") is True,
    )


def _indicators(value: object) -> Iterator[str]:
    """Any JSON value is read as well as it can be, since refusing it would lose the hit."""
    items = value if isinstance(value, list) else [value]
    return (
        item if isinstance(item, str) else json.dumps(item, sort_keys=True)
        for item in items
        if item is not None
    )


def _start(value: object) -> float:
    """A shipper may have a field of its own by this name, which is no reason to lose a report."""
    try:
        return parse_time(value)
    except InvalidInput:
        return math.nan


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InvalidInput(f"{quoted(value)} is not text")
    return require_storable(value)


def _report_id(value: object) -> str:
    text = str(value) if type(value) is int else _text(value)
    if len(text) > LONGEST_REPORT_ID:
        raise InvalidInput(f"is longer than {LONGEST_REPORT_ID} characters")
    return text
