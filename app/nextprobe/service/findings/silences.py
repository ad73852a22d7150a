"""Silences, which closing a finding as a false positive or as accepted leaves behind."""

from nextprobe.problems import NotFound
from nextprobe.scheduling.reports import State
from nextprobe.schemas.common import Page
from nextprobe.schemas.findings import Silence
from nextprobe.schemas.observations import LONGEST_DETAIL
from nextprobe.service.core.access import Caller
from nextprobe.service.core.reports import Report
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.service.findings.listing import component_row, pool_names
from nextprobe.storage import silences
from nextprobe.units import optional_datetime, to_datetime

_ONLY_SILENCED = "the check did not look at everything, and all that it found is silenced"


def list_silences(
    store: Store,
    caller: Caller,
    *,
    pool: str | None,
    component: str | None,
    at: float,
    after: int | None,
    limit: int,
) -> Page[Silence]:
    with store.read() as fleet:
        names, row = pool_names(fleet, caller, pool), component_row(fleet, caller, component)
    with store.database.read() as db:
        found = silences.search(db, names, at, limit + 1, component=row, before=after)
    items = [_describe(each, names[each.pool]) for each in found[:limit]]
    return Page[Silence](items=items, next=str(items[-1].id) if len(found) > limit else None)


def lift_silence(write: Write, caller: Caller, silence_id: int) -> None:
    names = pool_names(write.fleet, caller)
    found = silences.search(write.db, names, write.now, 1, silence_id=silence_id)
    if not found:
        raise NotFound(
            f"silence: there is no silence {silence_id}, or it has ended", type="silence-not-found"
        )
    (silence,) = found
    silences.remove(write.db, silence_id)
    detail = {"indicator": silence.indicator, "finding": silence.finding}
    write.audit(caller, "silence.lift", names[silence.pool], silence.component, **detail)


def without_empty_hits(write: Write, rows: list[int], reports: list[Report]) -> list[Report]:
    """The reports, with each partial one that found only what is silenced made inconclusive.

    As a hit it would restart the component's age, though the rest of it went unchecked.
    """
    partial = [n for n, report in enumerate(reports) if report.is_partial and report.indicators]
    if not partial:
        return reports
    silenced = silences.in_force(write.db, {rows[n] for n in partial}, write.now)
    reports = reports.copy()
    for position in partial:
        report = reports[position]
        if silenced.get(rows[position], set()).issuperset(report.indicators):
            detail = f"{_ONLY_SILENCED}\n{report.detail or ''}".strip()[:LONGEST_DETAIL]
            reports[position] = report._replace(
                state=State.INCONCLUSIVE.value, indicators=(), detail=detail
            )
    return reports


def _describe(silence: silences.Silence, pool_name: str) -> Silence:
    shown = {
        "pool": pool_name,
        "until": optional_datetime(silence.until),
        "created_at": to_datetime(silence.created_at),
    }
    return Silence.model_validate(silence._asdict() | shown)
