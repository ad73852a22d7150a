"""The auditor's view: how long each component went unchecked."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.problems import InvalidInput
from nextprobe.schemas.coverage import Coverage, CoverageRow
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.inventory.listing import Filter, Selection, page_of, select
from nextprobe.storage import observations
from nextprobe.units import optional, optional_datetime, to_datetime

_READ_AT_ONCE = 200


def coverage_page(
    store: Store,
    caller: Caller,
    pool: str | None,
    period: tuple[float, float],
    after: str,
    limit: int,
) -> Coverage:
    period = _known_part(store, period)
    selection = select(store, caller, Filter(pool), period[1])
    rows, following = page_of(store, selection, after, limit)
    start, end = map(to_datetime, period)
    items = list(_cover(store, selection, rows, period))
    return Coverage(items=items, next=following, start=start, end=end)


def coverage_rows(
    store: Store, caller: Caller, pool: str | None, period: tuple[float, float]
) -> Iterator[CoverageRow]:
    """All components, in the order of registration. A bad request is refused at once."""
    period = _known_part(store, period)
    selection = select(store, caller, Filter(pool), period[1])
    return _cover(store, selection, selection.rows, period)


def _known_part(store: Store, period: tuple[float, float]) -> tuple[float, float]:
    """Where history has been pruned, every component would seem to have gone unchecked."""
    start, end = period
    if start >= end:
        raise InvalidInput("start: is not before the end")
    kept_from = store.clock() - (store.settings.retention or math.inf)
    if end <= kept_from:
        raise InvalidInput("end: is older than the history that is kept (NEXTPROBE_RETENTION)")
    return max(start, kept_from), end


def _cover(
    store: Store, selection: Selection, rows: Ints, period: tuple[float, float]
) -> Iterator[CoverageRow]:
    fleet, (start, end) = selection.fleet, period
    for first in range(0, len(rows), _READ_AT_ONCE):
        with store.lock:
            arms = fleet.arms.take(selection.still_there(rows[first : first + _READ_AT_ONCE]))
            pools, allowed = list(map(fleet.pool_of, arms.key)), fleet.due_slots(arms)[1]
        keys = arms.key.tolist()
        checks: dict[int, list[float]] = defaultdict(list)
        with store.database.read() as db:
            earlier = {r[0]: r[2] for r in observations.last_before(db, [(k, start) for k in keys])}
            for key, time, _ in observations.conclusive(db, keys, start, end):
                checks[key].append(time)

        for row, (key, pool) in enumerate(zip(keys, pools, strict=True)):
            times = sorted(checks[key])
            since = earlier[key]
            if since is None:
                since = min(arms.created_at[row], *times[:1], end)
            edges = np.array([since, *times, end])
            limit = optional(arms.max_interval[row]) or pool.max_interval
            too_long = np.diff(np.floor(edges / pool.slot)) > (allowed[row] if limit else math.inf)
            yield CoverageRow(
                component=arms.id[row],
                pool=pool.name,
                checks=len(times),
                last_checked_at=optional_datetime(times[-1] if times else earlier[key]),
                longest_gap=round(np.diff(edges).max(), 6),
                max_interval=limit,
                missed=bool(too_long.any()),
                overdue=bool(too_long[-1]),
                paused=bool(arms.paused[row]),
            )
