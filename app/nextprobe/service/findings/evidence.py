"""Adds a hit to a finding. What a finding has shown stays in it, within bounds."""

from enum import IntEnum
from typing import NamedTuple

from nextprobe.schemas.observations import MOST_INDICATORS
from nextprobe.storage.findings import Evidence, Finding

MOST_EVIDENCE = MOST_INDICATORS
_MOST_OTHER_DETAILS = 6
# One report's detail goes with each of its indicators, so later items keep only its start.
_ITEMS_IN_FULL = 10
_EXCERPT = 500
_NO_SENSOR = "unnamed"


class Hit(NamedTuple):
    """An abnormal report, or the alerts of one rule that are taken as such."""

    row: int
    first_at: float
    last_at: float
    sensor: str | None
    detail: str | None
    indicators: tuple[str, ...]
    times_seen: int = 1
    proposed_ports: str | None = None
    began_after: float | None = None
    is_leased: bool = False
    is_known: bool = False  # the component has shown all of these since its last healthy check


class News(IntEnum):
    NOTHING = 0
    DETAIL = 1  # a new detail from a source that gives no indicators
    INDICATOR = 2


def add_hit(finding: Finding, hit: Hit) -> News:
    if hit.first_at < finding.detected_at:
        finding.detected_at, finding.began_after = hit.first_at, hit.began_after
    if hit.last_at >= finding.last_seen_at:
        finding.last_seen_at = hit.last_at
        if hit.proposed_ports is not None:
            finding.proposed_ports = hit.proposed_ports
        if hit.detail or not finding.sightings:
            finding.sensor, finding.detail = hit.sensor, hit.detail
    finding.sightings += hit.times_seen

    news, unseen = News.NOTHING, []
    positions = _positions(finding)
    for name in _names(hit):
        if (position := positions.get(name)) is None:
            unseen.append(name)
        else:
            news = max(news, _see_again(finding.evidence[position], position, hit))
    # Indicators that no longer fit in the evidence are not news each time that they come again.
    if not unseen or (hit.is_known and len(finding.evidence) >= MOST_EVIDENCE):
        return news
    _append(finding.evidence, unseen, hit)
    return News.INDICATOR


def has_shown(finding: Finding, hit: Hit) -> bool:
    """Whether the same sensor has already said all of this in the finding."""
    positions = _positions(finding)
    return all(
        (position := positions.get(name)) is not None
        and (item := finding.evidence[position]).sensor == hit.sensor
        and not _is_other_detail(item, _kept(hit.detail, position))
        for name in _names(hit)
    )


def named_indicators(finding: Finding) -> list[str]:
    return [item.indicator for item in finding.evidence if item.named]


def _names(hit: Hit) -> list[tuple[str, bool]]:
    return [(name, True) for name in hit.indicators] or [(hit.sensor or _NO_SENSOR, False)]


def _positions(finding: Finding) -> dict[tuple[str, bool], int]:
    return {(item.indicator, item.named): n for n, item in enumerate(finding.evidence)}


def _see_again(item: Evidence, position: int, hit: Hit) -> News:
    item.first_seen_at = min(item.first_seen_at, hit.first_at)
    item.last_seen_at = max(item.last_seen_at, hit.last_at)
    detail = _kept(hit.detail, position)
    is_news = _is_other_detail(item, detail)
    if not item.detail:
        item.detail = detail
    elif detail and is_news:
        item.other_details.append(detail)
        if len(item.other_details) > _MOST_OTHER_DETAILS:
            del item.other_details[_MOST_OTHER_DETAILS // 2]
    return News.DETAIL if is_news else News.NOTHING


def _is_other_detail(item: Evidence, detail: str | None) -> bool:
    return not item.named and bool(detail) and detail not in (item.detail, *item.other_details)


def _append(evidence: list[Evidence], names: list[tuple[str, bool]], hit: Hit) -> None:
    """When it is full, the first half stays, and the rest makes room: least recently seen first."""
    fixed = MOST_EVIDENCE // 2
    names = names[: MOST_EVIDENCE - min(len(evidence), fixed)]
    for _ in range(len(evidence) + len(names) - MOST_EVIDENCE):
        del evidence[min(range(fixed, len(evidence)), key=lambda n: evidence[n].last_seen_at)]
    for name, is_named in names:
        detail = _kept(hit.detail, len(evidence))
        evidence.append(Evidence(name, hit.sensor, detail, hit.first_at, hit.last_at, is_named))


def _kept(detail: str | None, position: int) -> str | None:
    return detail if detail is None or position < _ITEMS_IN_FULL else detail[:_EXCERPT]
