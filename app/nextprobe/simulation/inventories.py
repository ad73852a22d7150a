"""A user's own inventory as a scenario."""

import json

import numpy as np

from nextprobe.formats.inventory import read_inventory
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.pools import DEFAULT_POOL, Pool
from nextprobe.scheduling.state.arms import Arms, ProfileKind
from nextprobe.service.inventory.import_columns import columns_of, default_steps
from nextprobe.service.inventory.profiles import PROFILE_COLUMNS
from nextprobe.simulation.fleets import GeneratedFleet
from nextprobe.simulation.scenario import Scenario, make_arms


def read_components(data: bytes, pool_name: str | None = None) -> tuple[Arms, list[dict[str, str]]]:
    """The components of one pool that are in the schedule, checked as in an import.

    Also their labels.
    """
    listed = columns_of(read_inventory(data))
    pool_of = np.where(listed.given.names("pool"), listed.given.pool_name, DEFAULT_POOL)
    is_active = ~(listed.arms.paused | listed.arms.retired)
    pools = set(pool_of[is_active])
    if not pools:
        raise InvalidInput("there are no components that are not paused or retired")
    if pool_name is None and len(pools) == 1:
        (pool_name,) = pools
    if pool_name not in pools:
        found = ", ".join(map(quoted, sorted(pools)[:10]))
        raise InvalidInput(f"choose one of its pools with --pool: {found}")
    rows = np.flatnonzero((pool_of == pool_name) & is_active)
    return listed.arms.take(rows), [json.loads(text or "{}") for text in listed.given.labels[rows]]


def inventory_scenario(
    listed: Arms, stand_in: GeneratedFleet, pool: Pool, slots: int, warmup: int
) -> Scenario:
    """A declared profile or first guess is taken as the truth. `stand_in` supplies the others."""
    arms = make_arms(listed.id.tolist(), listed.cost)
    for name in ("group", "effort", "max_interval", *PROFILE_COLUMNS):
        getattr(arms, name)[:] = getattr(listed, name)
    default_steps(arms, pool.slot)

    learned = arms.learns()
    unknown = learned & np.isnan(arms.profile_time)
    arms.profile_kind[learned] = ProfileKind.EXPONENTIAL
    arms.profile_kind[unknown] = ProfileKind.GEOMETRIC
    arms.profile_time[unknown], arms.profile_value[unknown] = pool.slot, stand_in.q[unknown]
    note = (
        f"{unknown.sum():,} of {len(arms):,} components declare no attack rate, "
        "so theirs are made up: see --median-time and --spread."
    )
    return Scenario(arms, pool, slots, warmup, notes=(note,) if unknown.any() else ())
