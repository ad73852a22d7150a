"""Finds the component that each record of an import speaks of."""

from collections import defaultdict
from itertools import repeat

import numpy as np

from nextprobe.formats.transport import Pause
from nextprobe.model.arrays import Ints
from nextprobe.problems import quoted
from nextprobe.scheduling.staging import LARGE
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.import_columns import Import
from nextprobe.storage import details
from nextprobe.storage.details import Details

NEW = -1


def find_rows(write: Write, request: Import, pause: Pause) -> tuple[Ints, list[str]]:
    """Each record's row in the fleet, or NEW; and a note if any was found under another id."""
    fleet, columns = write.fleet, request.columns
    rows = np.empty(len(columns.arms), np.int64)
    for start in range(0, len(rows), LARGE):
        ids = columns.arms.id[start : start + LARGE].tolist()
        rows[start : start + LARGE] = list(map(fleet.key_of.get, ids, repeat(NEW)))
        pause()
    renamed = _renamed(write, request, rows) if columns.source.columns and NEW in rows else {}
    if not renamed:
        return rows, []
    rows[list(renamed)] = list(renamed.values())
    example = quoted(fleet.arms.id[min(renamed.values())])
    note = "Components keep their ids although a namesake has come or gone"
    return rows, [f"{note}: {len(renamed):,}, such as {example}."]


def _renamed(write: Write, request: Import, rows: Ints) -> dict[int, int]:
    """By position, the rows of records whose ids differ from the stored ones only by a suffix.

    A table's `switch1` is read as `switch1 (DC1)` while another row is also called `switch1`. So
    its id would change, and its history be cut, whenever that namesake came or went.
    """
    fleet, records, given = write.fleet, request.columns.arms, request.columns.given
    pools = [fleet.pools[name] for name in request.pool_names() if name in fleet.pools]
    unlisted = np.concatenate([rows[:0], *map(fleet.members, pools)])
    unlisted = unlisted[np.isin(unlisted, rows, invert=True)]
    if not len(unlisted):
        return {}
    new = np.flatnonzero(rows == NEW)
    names = {_split(name)[0] for name in records.id[new]}
    has_namesake = (_split(name)[0] in names for name in fleet.arms.id[unlisted])
    namesakes = unlisted[np.fromiter(has_namesake, bool)].tolist()
    if not namesakes:
        return {}
    names = {_split(name)[0] for name in fleet.arms.id[namesakes]}
    positions = defaultdict(list)
    for at in map(int, new):
        if (name := _split(records.id[at])[0]) in names:
            positions[name].append(at)
    stored, renamed = details.load(write.db, namesakes), dict[int, int]()
    for row in namesakes:
        name, suffix = _split(fleet.arms.id[row])
        facts = {fleet.arms.address[row], *stored[fleet.arms.id[row]].label_values().values()}
        for at in positions[name]:
            new_suffix = _split(records.id[at])[1]
            new_facts = {records.address[at], *Details(given.labels[at]).label_values().values()}
            is_same = not new_suffix and suffix in new_facts if suffix else new_suffix in facts
            is_in_pool = request.pool_name(given.pool_name[at]) == fleet.pool_of(row).name
            if is_same and is_in_pool:
                renamed[at] = row
                positions[name].remove(at)
                break
    return renamed


def _split(component_id: str) -> tuple[str, str]:
    """`switch1` and `DC1` for `switch1 (DC1)`. Any other id has an empty suffix."""
    name, bracket, rest = component_id.partition(" (")
    return (name, rest[:-1]) if bracket and rest.endswith(")") else (component_id, "")
