"""Decides the pool of each component of an import."""

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.problems import Conflict, NotFound, Problem, quoted
from nextprobe.scheduling.pools import DEFAULT_POOL
from nextprobe.scheduling.state.arms import NO_POOL
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.service.core.access import Caller
from nextprobe.service.inventory.import_columns import Import
from nextprobe.service.inventory.validation import located


def choose_pools(fleet: Fleet, caller: Caller, request: Import, current: Ints) -> Ints:
    """`current` is each one's pool, or NO_POOL. Each pair of current and named is judged once."""
    if request.pool is not None:
        caller.pool(fleet, request.pool)
    columns = request.columns
    named, pairs = columns.given.pool_name, current
    if columns.given.names("pool").any():
        numbers = {name: number for number, name in enumerate(dict.fromkeys(named.tolist()))}
        pairs = np.fromiter(map(numbers.__getitem__, named.tolist()), np.int64) << 32 | current
    _, firsts, pair_of = np.unique(pairs, return_index=True, return_inverse=True)
    chosen = np.full(len(firsts), NO_POOL)
    for first in np.sort(firsts).tolist():
        name = named[first] or request.pool
        try:
            chosen[pair_of[first]] = _choose(fleet, caller, int(current[first]), name, request.move)
        except Problem as problem:
            if isinstance(problem, NotFound) and "pool" in columns.source.headers:
                advice = "if the column means something else, use map=HEADER=label"
                problem = NotFound(f"{problem}; {advice}", type=problem.type)
            raise located(columns.source, columns.positions[first], "pool", problem) from None
    return chosen[pair_of]


def _choose(fleet: Fleet, caller: Caller, current_id: int, named: str | None, move: bool) -> int:
    current = fleet.pools_by_id.get(current_id)
    is_visible = current is not None and caller.may_use(current.name)
    if named is None and is_visible:
        return current_id
    pool = caller.pool(fleet, named or DEFAULT_POOL)
    if current is not None and not is_visible:
        raise Conflict(
            "this id is taken; ids are unique across pools, so choose another", type="id-taken"
        )
    if current is not None and current.id != pool.id and not move:
        raise Conflict(
            f"this id is already in the pool {quoted(current.name)}; send move=true to move it, "
            "or use another id with the same address to check the host in both pools",
            type="component-in-another-pool",
        )
    return pool.id
