"""Places a report that gives a component's address where its id belongs."""

from collections.abc import Collection

from nextprobe.formats.addresses import endpoint
from nextprobe.problems import quoted
from nextprobe.service.core.access import Caller, unknown_component
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.matching import Directory

_MOST_SUGGESTED = 5


def place(
    write: Write, caller: Caller, names: Collection[str], any_spelling: bool = False
) -> dict[str, int | str]:
    """For each name that is no id: the row of the one component at that address, or an error.

    With `any_spelling`, an id or address in another case counts too, and so does an alias.
    The same host is never enough, since a check of one port says nothing of another.
    """
    if not names:
        return {}
    arms = write.fleet.arms
    pools = [pool.id for pool in caller.named_or_all_pools(write.fleet, None)]
    readable = {name for name in names if name.isprintable()}
    directory = Directory(write.db, pools, readable, networks=False)
    placed: dict[str, int | str] = {}
    for name in names:
        by_pool = directory.exact(name) if name in readable else {}
        near = {row for rows in by_pool.values() for row in rows}
        same = [row for row in near if arms.address[row] == name]
        if any_spelling and not same:
            same = [row for row in near if arms.id[row].casefold() == name.casefold()] or [
                row for row in near if _port_and_path(arms.address[row]) == _port_and_path(name)
            ]
        if len(same) == 1:
            placed[name] = same[0]
            continue
        placed[name] = str(unknown_component(name))
        if ids := sorted(arms.id[row] for row in same or near)[:_MOST_SUGGESTED]:
            suggested = " or ".join(map(quoted, ids))
            placed[name] = f"{placed[name]}; for that host, give the id {suggested}"
    return placed


def _port_and_path(address: str) -> tuple[int | None, str]:
    _, port, path = endpoint(address)
    return port, path
