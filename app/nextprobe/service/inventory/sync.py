"""The components that an inventory lacks, and the guard against retiring too many of them."""

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.problems import Conflict, quoted
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.components import Missing
from nextprobe.service.core.access import Caller
from nextprobe.service.inventory.import_columns import Import
from nextprobe.units import counted

_IDS_SHOWN = 1000
# A file that lacks more than this share of a pool was more likely cut off than true.
_LARGEST_SHARE = 0.2
# In a small pool this many may go whatever their share, as long as half of it stays.
_FEW = 3


def synced_pools(fleet: Fleet, caller: Caller, request: Import, pool_ids: Ints) -> list[Pool]:
    """The pools that the file is a list of. `pool_ids` are those of its components.

    A pool that it only touches, through an id that happens to be there, is not among them.
    """
    touched = [fleet.pools_by_id[pool_id] for pool_id in np.unique(pool_ids).tolist()]
    names = request.pool_names()
    if named := [pool for pool in touched if pool.name in names] or touched:
        return named
    name = request.pool_name(None)
    return [fleet.pools[name]] if caller.may_use(name) else []


def missing_rows(fleet: Fleet, pools: list[Pool], listed: Ints) -> Ints:
    """The pools' components that are neither `listed` nor retired."""
    members = np.concatenate([np.empty(0, np.int64), *map(fleet.members, pools)])
    rows: Ints = members[~fleet.arms.retired[members] & np.isin(members, listed, invert=True)]
    return rows


def describe_missing(fleet: Fleet, rows: Ints) -> Missing:
    return Missing(count=len(rows), ids=sorted(fleet.arms.id[rows[:_IDS_SHOWN]]))


def refusal(fleet: Fleet, pools: list[Pool], rows: Ints, is_cut_off: bool) -> Conflict | None:
    """Why not to retire these rows: the file ends too early, or they are much of a pool."""
    if is_cut_off and len(rows):
        return _refuse(f"ends inside a row and lacks {counted(len(rows), 'component')}")
    for pool in pools:
        size = int(np.count_nonzero(~fleet.arms.retired[fleet.members(pool)]))
        count = int(np.count_nonzero(fleet.arms.pool[rows] == pool.id))
        if count > max(_LARGEST_SHARE * size, min(_FEW, size / 2)):
            return _refuse(
                f"lacks {count:,} of the {size:,} components in the pool {quoted(pool.name)}"
            )
    return None


def _refuse(sign: str) -> Conflict:
    return Conflict(
        f"missing: the file {sign}, so it may be cut off; if it is whole, send confirm=true to "
        "retire them",
        type="too-many-missing",
    )
