"""What can be read of one component, and done to it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from nextprobe.formats.inventory import Inventory
from nextprobe.model import learning
from nextprobe.model.arrays import Ints
from nextprobe.model.profiles import Profiles
from nextprobe.problems import Conflict, InvalidInput, quoted
from nextprobe.scheduling.arms import ProfileKind
from nextprobe.scheduling.fleet import Changes, Fleet
from nextprobe.scheduling.reports import State
from nextprobe.schemas import observations as schemas
from nextprobe.schemas.common import Page
from nextprobe.schemas.components import ComponentDetail, ComponentSettings, Estimate
from nextprobe.service.access import Caller, unknown_component
from nextprobe.service.descriptions import add_details, describe
from nextprobe.service.drafts import draft_of
from nextprobe.service.imports import Import, upsert
from nextprobe.service.reports import require_past
from nextprobe.service.store import Store
from nextprobe.service.write import Write
from nextprobe.storage import arms as stored_arms
from nextprobe.storage import findings, observations
from nextprobe.units import require_storable, to_datetime

_PROBES_COMPARED = 200


def get_component(store: Store, caller: Caller, component_id: str, at: float) -> ComponentDetail:
    with store.read() as fleet:
        row, pool = caller.component(fleet, component_id)
        documents, estimate = describe(fleet, row, at), _estimate(fleet, row)
        is_declared = fleet.arms.profile_kind[row[0]] != ProfileKind.LEARNED
        profile = fleet.profiles(row)
    if not add_details(store, row, documents):
        raise unknown_component(component_id)
    disagreement = None
    if is_declared:
        with store.database.read() as db:
            history = observations.newest(db, component_id, _PROBES_COMPARED)
        disagreement = _disagreement(profile, history, pool.slot, pool.repair == "manual")
    return ComponentDetail(**documents[0], estimate=estimate, disagreement=disagreement)


def put_component(
    write: Write,
    caller: Caller,
    component_id: str,
    fields: ComponentSettings,
    *,
    pool: str | None,
    move: bool,
    create: bool,
) -> None:
    if not create:
        caller.component(write.fleet, component_id)
    if fields.get("id", component_id) != component_id:
        raise InvalidInput(f"id: {quoted(fields['id'])} is not the id in the path")
    inventory = Inventory("single", [{**fields, "id": component_id}])
    upsert(write, caller, Import(draft_of(inventory, write.settings.max_table_length), pool, move))


def delete_component(write: Write, caller: Caller, component_id: str) -> None:
    """Its history, alerts and findings go with it."""
    row, pool = caller.component(write.fleet, component_id)
    usage, lapsed = write.fleet.usage[pool.id], int(write.fleet.arms.lapsed(row, write.now).sum())
    usage = replace(usage, expired_leases=usage.expired_leases + lapsed)
    write.save(Changes(arms=[stored_arms.deleted(row)], usage={pool.id: usage}))
    write.audit(caller, "component.delete", pool.name, component_id)


def request_probe(write: Write, caller: Caller, component_id: str, at: float | None) -> None:
    row, pool = caller.component(write.fleet, component_id)
    arms = write.fleet.arms.take(row)
    arms.requested_at[:] = _when(write, at)
    write.save_arms(arms)
    write.audit(caller, "component.request", pool.name, component_id)


def mark_repaired(write: Write, caller: Caller, component_id: str, at: float | None) -> None:
    """Also closes its finding."""
    row, pool = caller.component(write.fleet, component_id)
    if not end_repair(write, row, at):
        raise Conflict(f"component: {quoted(component_id)} is not under repair")
    closed = [
        finding._replace(closed_at=write.now, closed_by=caller.name, note="Marked repaired.")
        for finding in findings.open_for(write.db, row.tolist()).values()
    ]
    findings.save(write.db, closed)
    write.audit(caller, "component.repair", pool.name, component_id)


def end_repair(write: Write, row: Ints, at: float | None) -> bool:
    """Return a component to the schedule with age 0. False if it was not under repair."""
    arms = write.fleet.arms.take(row)
    if not (arms.under_repair & write.fleet.manual_repair(arms.pool))[0]:
        return False
    if at is not None and at < arms.observed_at[0]:
        raise InvalidInput("at: is before the component was found abnormal")
    arms.under_repair[:], arms.repaired_at[:] = False, max(_when(write, at), arms.observed_at[0])
    write.save_arms(arms)
    return True


def get_history(
    store: Store, caller: Caller, component_id: str, after: str, limit: int
) -> Page[schemas.Observation]:
    with store.read() as fleet:
        caller.component(fleet, component_id)
    with store.database.read() as db:
        rows = observations.newest(db, component_id, limit + 1, _position(after) if after else None)
    items = [
        schemas.Observation.model_validate(
            {
                "state": State(row.state).name.lower(),
                "observed_at": to_datetime(row.observed_at),
                "id": row.report_id or None,
                "sensor": row.sensor,
                "detail": row.detail,
                "received_at": to_datetime(row.received_at),
                "key": row.reported_by,
            }
        )
        for row in rows[:limit]
    ]
    following = json.dumps(rows[limit - 1][1:4]).encode().hex() if len(rows) > limit else None
    return Page[schemas.Observation](items=items, next=following)


def _position(cursor: str) -> tuple[float, int, str]:
    try:
        time, state, report_id = json.loads(bytes.fromhex(cursor))
        return float(time), State(state).value, require_storable(report_id)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InvalidInput("after: is not the `next` of an earlier page") from None


def _when(write: Write, at: float | None) -> float:
    try:
        return round(write.now, 6) if at is None else require_past(at, write.now)
    except InvalidInput as error:
        raise InvalidInput(f"at: {error}") from None


def _estimate(fleet: Fleet, row: Ints) -> Estimate:
    arms, key = fleet.arms, row[0]
    is_learned = arms.profile_kind[key] == ProfileKind.LEARNED
    first_guess = 1 / arms.profile_time[key] if is_learned else np.nan
    mean_time, low, high = learning.mean_time_interval(
        arms.evidence[key], fleet.priors_of(row)[0], first_guess
    )
    return Estimate(
        mean_time=mean_time, low=low, high=high, probes=arms.probes[key], hits=arms.hits[key]
    )


def _disagreement(
    profile: Profiles, newest: Sequence[observations.Observation], slot: float, manual: bool
) -> Literal["more_often", "less_often"] | None:
    probes = [row for row in reversed(newest) if row.state != State.INCONCLUSIVE]
    hit = np.array([row.state for row in probes], bool)
    ages = np.diff(np.floor(np.array([row.observed_at for row in probes]) / slot)) - hit[:-1]
    # At age 0 every profile says 0, and history does not say when a manual repair was done.
    telling = (ages > 0) & ~(manual & hit[:-1])
    if not telling.any():
        return None
    predicted = profile.take(np.zeros(telling.sum(), np.int64)).probability(ages[telling])
    return learning.disagreement(predicted, hit[1:][telling])
