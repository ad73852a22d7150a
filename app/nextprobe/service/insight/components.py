"""What is known of one component: its settings, its learned rate and its history."""

import json
from collections.abc import Sequence
from typing import Literal

import numpy as np

from nextprobe.model import learning
from nextprobe.model.arrays import Ints
from nextprobe.model.profiles import Profiles
from nextprobe.problems import InvalidInput
from nextprobe.scheduling.reports import State
from nextprobe.scheduling.state.arms import ProfileKind
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas import observations as schemas
from nextprobe.schemas.common import Page
from nextprobe.schemas.components import ComponentDetail, Estimate
from nextprobe.service.core.access import Caller, unknown_component
from nextprobe.service.core.store import Store
from nextprobe.service.inventory.descriptions import add_details, describe
from nextprobe.storage import observations
from nextprobe.units import require_storable, to_datetime

_PROBES_COMPARED = 200


def get_component(store: Store, caller: Caller, component_id: str, at: float) -> ComponentDetail:
    with store.read() as fleet:
        row, pool = caller.component(fleet, component_id)
        documents, estimate = describe(fleet, row, at), _estimate(fleet, row)
        is_declared = fleet.arms.profile_kind[row[0]] != ProfileKind.LEARNED
        profile = fleet.risk.profiles(row)
    if not add_details(store, row, documents):
        raise unknown_component(component_id)
    disagreement = None
    if is_declared:
        with store.database.read() as db:
            history = observations.newest(db, component_id, _PROBES_COMPARED)
        disagreement = _disagreement(profile, history, pool.slot, pool.repair == "manual")
    return ComponentDetail(**documents[0], estimate=estimate, disagreement=disagreement)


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
