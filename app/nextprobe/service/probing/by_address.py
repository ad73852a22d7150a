"""Places a report that gives a component's address where its id belongs."""

from collections.abc import Collection

from nextprobe.problems import quoted
from nextprobe.service.core.access import Caller, unknown_component
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.matching import Directory

_MOST_SUGGESTED = 5


def place(write: Write, caller: Caller, names: Collection[str]) -> dict[str, int | str]:
    """For each name that is no id: the row of the one component at that address, or an error.

    The same host is not enough, since a check of one port says nothing of another.
    """
    arms = write.fleet.arms
    pools = [pool.id for pool in caller.named_or_all_pools(write.fleet, None)]
    readable = {name for name in names if name.isprintable()}
    directory = Directory(write.db, pools, readable, networks=False)
    placed: dict[str, int | str] = {}
    for name in names:
        by_pool = directory.exact(name) if name in readable else {}
        near = {row for rows in by_pool.values() for row in rows}
        exact = [row for row in near if arms.address[row] == name]
        if len(exact) == 1:
            placed[name] = exact[0]
            continue
        placed[name] = str(unknown_component(name))
        if ids := sorted(arms.id[row] for row in exact or near)[:_MOST_SUGGESTED]:
            suggested = " or ".join(map(quoted, ids))
            placed[name] = f"{placed[name]}; for that host, give the id {suggested}"
    return placed
