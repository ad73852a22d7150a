"""Reads findings."""

import json
import math
from collections.abc import Iterator

from nextprobe.problems import InvalidInput, NotFound
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.common import Page
from nextprobe.schemas.findings import Finding, FindingQuery
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.findings.descriptions import describe
from nextprobe.storage import finding_search
from nextprobe.storage.finding_search import SORTED_AS_TEXT, Filter, Found, Position, search
from nextprobe.storage.transaction import Transaction
from nextprobe.units import require_storable

_EXPORTED_AT_ONCE = 1000


def list_findings(store: Store, caller: Caller, query: FindingQuery, now: float) -> Page[Finding]:
    with store.read() as fleet:
        names = pool_names(fleet, caller, query.pool)
        row = component_row(fleet, caller, query.component)
    wanted = Filter(
        names,
        component=row,
        is_open=None if query.state or query.status == "all" else query.status == "open",
        state=query.state,
        sensor=query.sensor,
        indicator=query.indicator,
        min_cost=query.min_cost,
        detected_before=query.older_than and now - query.older_than,
        detected_since=query.newer_than and now - query.newer_than,
    )
    after = _position(str(query.after), query.sort) if query.after else None
    with store.database.read() as db:
        found, has_more = finding_search.page(db, wanted, query.limit, query.sort, after)
    return Page[Finding](
        items=[describe(finding, host, names[host.pool]) for finding, host, _ in found],
        next=_cursor(found[-1].position, query.sort) if has_more else None,
    )


def all_findings(
    store: Store, caller: Caller, query: FindingQuery, now: float
) -> Iterator[Finding]:
    """Page after page. The first is read at once, so that a refusal comes before the download."""
    query = query.model_copy(update={"limit": _EXPORTED_AT_ONCE})

    def from_page(page: Page[Finding]) -> Iterator[Finding]:
        yield from page.items
        while page.next:
            page = list_findings(store, caller, query.model_copy(update={"after": page.next}), now)
            yield from page.items

    return from_page(list_findings(store, caller, query, now))


def get_finding(store: Store, caller: Caller, finding_id: int) -> Finding:
    with store.read() as fleet:
        names = pool_names(fleet, caller)
    with store.database.read() as db:
        finding, host, _ = find(db, names, finding_id)
    return describe(finding, host, names[host.pool])


def pool_names(fleet: Fleet, caller: Caller, pool: str | None = None) -> dict[int, str]:
    return {each.id: each.name for each in caller.named_or_all_pools(fleet, pool)}


def component_row(fleet: Fleet, caller: Caller, component_id: str | None) -> int | None:
    return None if component_id is None else int(caller.component(fleet, component_id)[0][0])


def find(db: Transaction, pools: dict[int, str], finding_id: int) -> Found:
    for found in search(db, Filter(pools, ids=[finding_id])):
        return found
    raise unknown_finding(finding_id)


def unknown_finding(finding_id: int) -> NotFound:
    return NotFound(f"finding: there is no finding {finding_id}", type="finding-not-found")


def _cursor(position: Position, sort: str) -> str:
    return str(position[1]) if sort == "newest" else json.dumps(position).encode().hex()


def _position(cursor: str, sort: str) -> Position:
    try:
        value, last_id = (0, cursor) if sort == "newest" else json.loads(bytes.fromhex(cursor))
        if 0 < int(last_id) < 2**31:
            if sort in SORTED_AS_TEXT:
                return require_storable(str(value)), int(last_id)
            if math.isfinite(value):
                return float(value), int(last_id)
    except (ValueError, TypeError, OverflowError, RecursionError):
        pass
    raise InvalidInput("after: is not the `next` of an earlier page with this `sort`")
