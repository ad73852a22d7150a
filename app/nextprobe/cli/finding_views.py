"""A finding as a person reads it."""

from typing import TYPE_CHECKING

from nextprobe.cli import words
from nextprobe.cli.terminal import print_fields, print_json

if TYPE_CHECKING:
    from nextprobe.schemas.findings import Evidence, Finding


def summary(finding: "Finding") -> str:
    """The first thing that was found, and how much more there is."""
    first = finding.evidence[0]
    text = words.excerpt(first.indicator if first.named or not first.detail else first.detail)
    more = sum(1 + len(item.other_details) for item in finding.evidence) - 1
    return f"{text} (and {more} more)" if more else text


def print_finding(finding: "Finding", as_json: bool) -> None:
    if as_json:
        print_json(finding)
        return
    ports = finding.proposed_ports
    kept = [text for item in finding.evidence for text in (item.detail, *item.other_details)]
    print_fields(
        f"Finding {finding.id}, {finding.status}",
        {
            "Component": finding.component,
            "Address": finding.address if finding.address != finding.component else None,
            "Pool": finding.pool,
            "Cost": words.number(finding.cost),
            "State": finding.state,
            "Version": str(finding.version),
            "Began after": words.moment(finding.began_after) or "unknown: no earlier check",
            "Detected": words.moment(finding.detected_at),
            "Last seen": words.moment(finding.last_seen_at),
            "Seen": words.counted(finding.sightings, "time"),
            "Cleared": words.moment(finding.cleared_at),
            "Sensor": finding.sensor,
            "Open ports": None if ports is None else ", ".join(ports) or "none",
            "Acknowledged": finding.acknowledged_by
            and f"{words.moment(finding.acknowledged_at)} by {finding.acknowledged_by}",
            "Closed": words.moment(finding.closed_at),
            "Closed by": finding.closed_by,
            "Silent until": words.moment(finding.until),
            "Note": finding.note,
            "Evidence": _evidence(finding.evidence),
            "Newest detail": None if finding.detail in kept else finding.detail,
        },
    )


def _evidence(items: "list[Evidence]") -> str:
    """The indicators of one report share its detail, so it follows the last of them."""
    lines = []
    for item, following in zip(items, [*items[1:], None], strict=True):
        indent = "  " if item.named or len(items) > 1 else ""
        if indent:
            lines.append(f"{item.indicator}, last seen {words.relative(item.last_seen_at)}")
        is_shared = following and following.detail == item.detail and not item.other_details
        for text in () if is_shared else (item.detail or "", *item.other_details):
            lines += [indent + line for line in text.replace("\r\n", "\n").split("\n") if line]
    return "\n".join(lines)
