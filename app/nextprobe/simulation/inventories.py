"""A user's own inventory as a scenario."""

import numpy as np

from nextprobe.formats.inventory import read_inventory
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.arms import Arms, ProfileKind
from nextprobe.scheduling.pools import DEFAULT_POOL, Pool
from nextprobe.schemas.components import ComponentRecord
from nextprobe.service.profiles import profile_columns
from nextprobe.service.validation import validate_components
from nextprobe.simulation.fleets import GeneratedFleet
from nextprobe.simulation.scenario import Scenario, make_arms


def read_components(data: bytes, pool_name: str | None = None) -> list[ComponentRecord]:
    """The components of one pool that are not paused, checked as an import would check them."""
    records = {record["id"]: record for record in validate_components(read_inventory(data))}
    pools: dict[str, list[ComponentRecord]] = {}
    for record in records.values():
        if not record.get("paused"):
            pools.setdefault(record.get("pool", DEFAULT_POOL), []).append(record)
    if not pools:
        raise InvalidInput("there are no components that are not paused")
    if pool_name is None and len(pools) == 1:
        (pool_name,) = pools
    if pool_name not in pools:
        found = ", ".join(map(quoted, sorted(pools)[:10]))
        raise InvalidInput(f"choose one of its pools with --pool: {found}")
    return pools[pool_name]


def inventory_scenario(
    records: list[ComponentRecord], stand_in: GeneratedFleet, pool: Pool, slots: int, warmup: int
) -> Scenario:
    """A declared profile or first guess is taken as the truth. `stand_in` supplies the others."""
    costs = np.array([record.get("cost", 1.0) for record in records])
    arms = make_arms([record["id"] for record in records], costs)
    arms.group[:] = [record.get("group") for record in records]
    arms.max_interval[:] = [record.get("max_interval") or np.nan for record in records]
    _declare_profiles(arms, records, pool.slot)

    learned = arms.profile_kind == ProfileKind.LEARNED
    unknown = learned & np.isnan(arms.profile_time)
    arms.profile_kind[learned] = ProfileKind.EXPONENTIAL
    arms.profile_kind[unknown] = ProfileKind.GEOMETRIC
    arms.profile_time[unknown], arms.profile_value[unknown] = pool.slot, stand_in.q[unknown]
    note = (
        f"{unknown.sum():,} of {len(arms):,} components declare no attack rate, "
        "so theirs are made up: see --median-time and --spread."
    )
    return Scenario(arms, pool, slots, warmup, notes=(note,) if unknown.any() else ())


def _declare_profiles(arms: Arms, records: list[ComponentRecord], slot: float) -> None:
    for row, record in enumerate(records):
        if profile := record.get("profile"):
            kind, time, value, table = profile_columns(profile, slot)
            arms.profile_kind[row], arms.profile_time[row] = kind, time
            arms.profile_value[row], arms.profile_table[row] = value, table
