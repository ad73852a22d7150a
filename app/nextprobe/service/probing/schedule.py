"""Answers a schedule, and keeps the answer until the pool changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pydantic_core import to_json

from nextprobe.formats.sensors import Severity
from nextprobe.model.arrays import Ints
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.schedule import make_schedule, read_calendar
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.schedule import ScheduleItem
from nextprobe.service.core.access import Caller
from nextprobe.service.core.limits import require_within_k
from nextprobe.service.core.store import Store
from nextprobe.service.inventory.descriptions import Document, arm_states
from nextprobe.units import to_datetime
from nextprobe.vocabulary import Hold, Reason

_MOST_KEPT = 16


@dataclass
class Ranking:
    documents: list[Document]  # Making a model of each would cost as much as the ranking.
    hold: Hold | None = None

    @property
    def items(self) -> list[ScheduleItem]:
        return [ScheduleItem(**document) for document in self.documents]

    @cached_property
    def items_json(self) -> bytes:
        return to_json(self.documents)


class _Kept(NamedTuple):
    ranking: Ranking
    slot: int
    start: float
    end: float


def kept_schedule(
    store: Store, caller: Caller, pool_name: str, k: int | None, at: float
) -> Ranking | None:
    """The answer if it is at hand. Takes no lock, so the event loop may call it."""
    fleet = store.fleet
    pool = fleet.pools.get(pool_name)
    if pool is None or not store.is_fresh or not caller.may_use(pool_name):
        return None
    return _look_up(fleet, pool, k, at)


def get_schedule(store: Store, caller: Caller, pool_name: str, k: int | None, at: float) -> Ranking:
    require_within_k("k", k or 0, store.settings)
    if not store.is_fresh:
        store.sync()
    if ranking := kept_schedule(store, caller, pool_name, k, at):
        return ranking
    fleet = store.fleet
    read_calendar(fleet, caller.pool(fleet, pool_name), at, store.lock)
    with store.lock:
        fleet = store.fleet
        pool = caller.pool(fleet, pool_name)
        return _look_up(fleet, pool, k, at) or _rank(fleet, pool, k, at, store.settings.max_k)


def _look_up(fleet: Fleet, pool: Pool, k: int | None, at: float) -> Ranking | None:
    if hold := pool.hold(at):
        return Ranking([], hold)
    cache = fleet.caches.get(pool.id)
    kept: _Kept | None = cache.until_any_change.get((_Kept, k)) if cache else None
    if kept and kept.slot == pool.slot_of(at) and kept.start <= at < kept.end:
        return kept.ranking
    return None


def _rank(fleet: Fleet, pool: Pool, k: int | None, at: float, most: int) -> Ranking:
    schedule = make_schedule(fleet, pool, at, k, most)
    ranking = Ranking(_documents(fleet, schedule.rows, schedule.reasons, at))
    kept = fleet.caches[pool.id].until_any_change
    if len(kept) >= _MOST_KEPT:
        kept.clear()
    kept[_Kept, k] = _Kept(ranking, pool.slot_of(at), *schedule.stable)
    return ranking


def _documents(fleet: Fleet, rows: Ints, reasons: list[Reason], at: float) -> list[Document]:
    arms = fleet.arms
    columns = (arms.id, arms.address, arms.cost, arms.effort, arms.alert_severity, arms.alert_at)
    return [
        {
            "component": name,
            "address": address,
            "reason": reason,
            "cost": cost,
            **state,
            "effort": effort,
            "alert_severity": Severity(severity).word if severity else None,
            "alert_at": to_datetime(alert_at) if severity else None,
        }
        for name, address, cost, effort, severity, alert_at, reason, state in zip(
            *(column[rows].tolist() for column in columns),
            reasons,
            arm_states(fleet, rows, at),
            strict=True,
        )
    ]
