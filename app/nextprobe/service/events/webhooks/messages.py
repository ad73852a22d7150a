"""Words events for people: one in full, or several as a digest."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import quote

from nextprobe.schemas.events import Event
from nextprobe.units import counted

TEST_EVENT = "webhook.test"

_MOST_IN_DIGEST, _MOST_EVIDENCE = 10, 5
# For each type, most urgent first: how to head one event, and how to count several.
_WORDS = {
    "pool.silent": ("Reports have stopped", "pool", "silent"),
    "finding.opened": ("Finding", "finding", "opened"),
    "finding.changed": ("More found", "finding", "changed"),
    "pool.resumed": ("Reports are back", "pool", "resumed"),
    "finding.cleared": ("Finding cleared", "finding", "cleared"),
    "finding.closed": ("Finding closed", "finding", "closed"),
}
_URGENT = ("pool.silent", "finding.opened", "finding.changed")

# Many services read mentions and Markdown even in what is sent as plain text, and each has its own
# escapes, or none. So these characters give way to ones that look alike and mean nothing.
_LOOK_ALIKES = str.maketrans(
    "@<>[]*`~|_&", "\uff20\u2039\u203a\uff3b\uff3d\u2217\u02cb\u223c\u2223\uff3f\uff06"
)
_MARKUP = re.compile(r"[@<>\[\]*`~]|\|(?=\|)|(?<![^\W_])_|_(?![^\W_])|&(?=#?\w+;)")
_LINK = re.compile(r":(?=//)|(?<=\bwww)\.", re.IGNORECASE)


class Message(NamedTuple):
    title: str
    lines: list[str]
    link: str | None
    is_urgent: bool


def compose(events: Sequence[Event], public_url: str | None) -> Message:
    first, pools = events[0], {event.pool for event in events}
    if first.type == TEST_EVENT:
        title, lines, page = "Test message", ["Events will arrive here."], ""
    elif len(events) > 1:
        title, lines = _digest(events)
        page = f"findings?pool={quote(first.pool, safe='')}" if len(pools) == 1 else "findings"
    elif _is_finding(first):
        title, lines = _heading(first), _about_finding(first.data)
        page = f"findings/{first.data['id']}"
    else:
        title, lines = _heading(first), [_last_report(first)]
        page = f"pools/{quote(first.pool, safe='')}"
    link = f"{public_url.rstrip('/')}/#/{page}" if public_url else None
    return Message(f"nextprobe: {title}", lines, link, any(e.type in _URGENT for e in events))


def inert(text: str, limit: int = 100) -> str:
    """Another's text on one short line, in which nothing is a mention, markup or a link."""
    visible = "".join(each if each.isprintable() else " " for each in text[: 4 * limit])
    line = " ".join(visible.split())
    if len(line) > limit:
        line = f"{line[: limit - 1]}…"
    line = _MARKUP.sub(lambda found: found[0].translate(_LOOK_ALIKES), line)
    return _LINK.sub(r"(\g<0>)", line)


def _is_finding(event: Event) -> bool:
    return event.type.startswith("finding.")


def _heading(event: Event) -> str:
    subject = (
        f"on {inert(event.data['component'])}"
        if _is_finding(event)
        else f"in pool {inert(event.pool)}"
    )
    return f"{_WORDS[event.type][0]} {subject}"


def _about_finding(finding: dict[str, Any]) -> list[str]:
    host = inert(finding["component"])
    if finding["address"] != finding["component"]:
        host += f" at {inert(finding['address'])}"
    since = _time(finding["detected_at"])
    if finding["began_after"]:
        since += f"; it began after {_time(finding['began_after'])}"
    lines = [
        f"Host: {host}, pool {inert(finding['pool'])}, cost {finding['cost']:g}",
        f"Finding {finding['id']}, seen since {since}",
    ]
    if finding["resolution"]:
        resolution = finding["resolution"].replace("_", " ")
        lines.append(f"Closed as {resolution} by {inert(finding['closed_by'] or 'nobody')}")
    elif finding["cleared_at"]:
        lines.append(f"Checked as healthy at {_time(finding['cleared_at'])}")
    evidence = _newest_evidence(finding)
    lines += [f"Found: {_found(item, 300)}" for item in evidence[:_MOST_EVIDENCE]]
    if len(evidence) > _MOST_EVIDENCE:
        lines.append(f"And {counted(len(evidence) - _MOST_EVIDENCE, 'more indicator')}.")
    return lines


def _digest(events: Sequence[Event]) -> tuple[str, list[str]]:
    urgency = list(_WORDS)
    ranked = sorted(events, key=lambda e: (urgency.index(e.type), -e.data.get("cost", 0)))
    counts = Counter(event.type for event in ranked)
    title = ", ".join(
        f"{counted(n, _WORDS[kind][1])} {_WORDS[kind][2]}" for kind, n in counts.items()
    )
    lines = list(map(_in_brief, ranked[:_MOST_IN_DIGEST]))
    if len(events) > _MOST_IN_DIGEST:
        lines.append(f"And {len(events) - _MOST_IN_DIGEST:,} more.")
    return title, lines


def _in_brief(event: Event) -> str:
    if not _is_finding(event):
        return f"{_heading(event)}. {_last_report(event)}"
    found = "".join(f": {_found(item, 80)}" for item in _newest_evidence(event.data)[:1])
    return f"{_heading(event)}, since {_time(event.data['detected_at'])}{found}"


def _newest_evidence(finding: dict[str, Any]) -> list[dict[str, Any]]:
    """What changed a finding comes first."""
    return sorted(
        finding["evidence"],
        key=lambda item: datetime.fromisoformat(item["first_seen_at"]),
        reverse=True,
    )


def _found(item: dict[str, Any], limit: int) -> str:
    detail = (item["other_details"] or [item["detail"]])[-1]
    name = item["indicator"] if item["named"] else item["sensor"]
    parts = filter(None, [inert(name or ""), inert(detail or "", limit)])
    return " - ".join(parts) or "an abnormal result, with no detail"


def _last_report(event: Event) -> str:
    at = event.data["last_report_at"]
    return f"The last report came at {_time(at)}." if at else "No probe has ever reported."


def _time(text: str) -> str:
    return f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M} UTC"
