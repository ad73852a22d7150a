"""Findings, what people do with them, and the events that they cause."""

from collections.abc import Iterable, Iterator
from typing import Literal, TypedDict, Unpack

from nextprobe.client._http import Resource
from nextprobe.client._wire import Duration, Moment, given, segment
from nextprobe.schemas.common import Page
from nextprobe.schemas.events import Event, EventPage
from nextprobe.schemas.findings import (
    Finding,
    FindingOrder,
    FindingState,
    Resolution,
    Silence,
    Triaged,
)

Status = Literal["open", "closed", "all"]
Chosen = Iterable[Finding | int | tuple[int, int | None]]


class Filters(TypedDict, total=False):
    state: FindingState | None
    sensor: str | None
    indicator: str | None
    min_cost: float | None
    older_than: Duration | None
    newer_than: Duration | None
    sort: FindingOrder | None


class Findings(Resource):
    def findings(
        self,
        pool: str | None = None,
        *,
        component: str | None = None,
        status: Status = "open",
        **filters: Unpack[Filters],
    ) -> Iterator[Finding]:
        """Findings, newest first unless `sort` says otherwise.

        The filters are `state`, `sensor`, `indicator`, `min_cost`, `older_than` and `newer_than`.
        """
        wanted = _query(pool, component, status, filters)
        return self._http.items(Page[Finding], "/findings", **wanted)

    def export_findings(
        self,
        pool: str | None = None,
        *,
        format: Literal["csv", "ocsf"] = "csv",
        component: str | None = None,
        status: Status = "open",
        **filters: Unpack[Filters],
    ) -> bytes:
        """What `findings` lists, as CSV, or as one OCSF Detection Finding a line."""
        wanted = _query(pool, component, status, filters)
        return self._http.send("GET", "/findings", query=wanted | {"format": format})

    def finding(self, id: int) -> Finding:
        """One finding: what was seen, and between which times the compromise started."""
        return self._http.get(Finding, f"/findings/{segment(id)}")

    def acknowledge_finding(
        self, id: int, *, note: str | None = None, version: int | None = None
    ) -> Finding:
        """Say that you are on it. If it has changed since `version`, this raises `Conflict`."""
        path = f"/findings/{segment(id)}/acknowledge"
        return self._http.call(Finding, "POST", path, given(note=note, version=version))

    def close_finding(
        self,
        id: int,
        *,
        note: str | None = None,
        accept_ports: bool = False,
        repaired: bool = True,
        resolution: Resolution | None = None,
        until: Moment | None = None,
        version: int | None = None,
    ) -> Finding:
        """Close a finding, by default as `fixed`.

        `false_positive` and `accepted` silence its indicators, for good or `until` some time.
        `accept_ports` makes the ports that the scan found the expected ones. If the finding has
        changed since `version`, this raises `Conflict`.
        """
        closing = given(note=note, accept_ports=accept_ports, repaired=repaired)
        closing |= given(resolution=resolution, until=until, version=version)
        return self._http.call(Finding, "POST", f"/findings/{segment(id)}/close", closing)

    def reopen_finding(self, id: int, *, note: str | None = None) -> Finding:
        """Take a close back, with its silences and its effect on learning."""
        return self._http.call(Finding, "POST", f"/findings/{segment(id)}/reopen", given(note=note))

    def acknowledge_findings(
        self,
        findings: Chosen | None = None,
        *,
        indicator: str | None = None,
        pool: str | None = None,
        note: str | None = None,
    ) -> Triaged:
        """Acknowledge many, chosen as for `close_findings`."""
        request = given(findings=_seen(findings), indicator=indicator, pool=pool, note=note)
        return self._http.call(Triaged, "POST", "/findings/acknowledge", request)

    def close_findings(
        self,
        findings: Chosen | None = None,
        *,
        indicator: str | None = None,
        pool: str | None = None,
        note: str | None = None,
        repaired: bool = True,
        resolution: Resolution | None = None,
        until: Moment | None = None,
    ) -> Triaged:
        """Close these findings, or those that have no evidence but `indicator`.

        Give each as a `Finding`, an id, or an id and a version. One that has changed is skipped.
        """
        request = given(findings=_seen(findings), indicator=indicator, pool=pool, note=note)
        request |= given(repaired=repaired, resolution=resolution, until=until)
        return self._http.call(Triaged, "POST", "/findings/close", request)

    def silences(
        self, pool: str | None = None, *, component: str | None = None
    ) -> Iterator[Silence]:
        """The indicators that open no finding on their component, newest first."""
        return self._http.items(Page[Silence], "/silences", pool=pool, component=component)

    def lift_silence(self, id: int) -> None:
        """Let that indicator open a finding again."""
        self._http.send("DELETE", f"/silences/{segment(id)}")

    def events(self, pool: str | None = None, *, after: int | str | None = None) -> Iterator[Event]:
        """Events up to now, oldest first. To go on later, give the last one's id as `after`."""
        cursor = "" if after is None else str(after)
        while True:
            page = self._http.page(EventPage, "/events", cursor, pool=pool)
            yield from page.items
            if page.next is None:
                return
            cursor = page.cursor


def _query(
    pool: str | None, component: str | None, status: Status, filters: Filters
) -> dict[str, object]:
    # The service ignores an unknown filter, and the caller might then close too much.
    if unknown := filters.keys() - Filters.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return given(pool=pool, component=component, status=status, **filters)


def _seen(findings: Chosen | None) -> list[dict[str, object]] | None:
    if findings is None:
        return None
    pairs = ((each.id, each.version) if isinstance(each, Finding) else each for each in findings)
    return [
        given(id=pair) if isinstance(pair, int) else given(id=pair[0], version=pair[1])
        for pair in pairs
    ]
