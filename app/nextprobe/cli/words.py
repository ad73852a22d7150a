"""Numbers, times and states in plain words."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime

from nextprobe.units import counted as counted
from nextprobe.units import format_duration, rough_duration

NOTHING = "-"

_REASONS = {"alert": "sensor alert", "new": "never checked", "index": "risk"}
_HOLDS = {"paused": "is paused", "blackout": "is in a blackout"}
_EXCERPT = 60


def reason(value: str) -> str:
    return _REASONS.get(value, value)


def hold(value: str) -> str:
    """A later release of the service may have others."""
    return _HOLDS.get(value, f"is held ({value})")


def number(value: float | None) -> str:
    """Three significant digits, or all that are before the point."""
    if value is None:
        return NOTHING
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(share: float | None) -> str:
    """Never rounded to a certainty that it is not."""
    if share is None:
        return NOTHING
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.99 < share < 1:
        return ">99%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:.0%}"


def span(seconds: float | None) -> str:
    return NOTHING if seconds is None or not math.isfinite(seconds) else rough_duration(seconds)


def setting(seconds: float | None) -> str | None:
    """Exactly, as it would be typed."""
    return None if seconds is None else format_duration(seconds)


def relative(time: datetime | None, now: datetime | None = None) -> str:
    if time is None:
        return "never"
    seconds = ((now or datetime.now(UTC)) - time).total_seconds()
    if abs(seconds) < 1:
        return "just now"
    return f"{span(seconds)} ago" if seconds > 0 else f"in {span(-seconds)}"


def stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def moment(time: datetime | None) -> str | None:
    return None if time is None else f"{stamp(time)} ({relative(time)})"


def excerpt(text: str | None) -> str:
    line = " ".join((text or "").split()) or NOTHING
    return line if len(line) <= _EXCERPT else f"{line[: _EXCERPT - 3]}..."


def pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={_plain(value)}" for name, value in values.items())


def _plain(value: object) -> str:
    if isinstance(value, str):
        return value
    text = json.dumps(value, ensure_ascii=False)
    return text.removesuffix(".0")
