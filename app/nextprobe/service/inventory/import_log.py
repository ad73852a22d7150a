"""What an import changed, for its answer and for the audit log."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.components import Change
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.inventory import sparse
from nextprobe.service.inventory.descriptions import Document, details_document, settings_of
from nextprobe.service.inventory.import_columns import FIELDS, Given
from nextprobe.service.inventory.import_updates import Updates
from nextprobe.storage.details import Details

_CHANGES_SHOWN = 100
_IDS_AUDITED = 20


class Effects(NamedTuple):
    created: Arms
    given: Given
    """The records of those that are created."""
    updates: list[Updates]
    retired: Arms
    """Those that the file lacks, if they are to be retired."""


def first_changes(fleet: Fleet, effects: Effects) -> list[Change]:
    retirements = (
        Change(id=name, action="update", fields={"retired": True}) for name in effects.retired.id
    )
    updates = chain.from_iterable(_updates(fleet, piece) for piece in effects.updates)
    changes = chain(_creations(fleet, effects), updates, retirements)
    return list(islice(changes, _CHANGES_SHOWN))


def _creations(fleet: Fleet, effects: Effects) -> Iterator[Change]:
    given = effects.given
    for at, document in _first_settings(fleet, effects.created):
        details = Details(given.labels[at], given.expected_ports[at])
        document |= details_document(details, given.aliases[at] or ())
        names = [n for n in FIELDS if given.names(n)[at] or (n == "aliases" and document[n])]
        yield Change(id=document["id"], action="create", fields={n: document[n] for n in names})


def _updates(fleet: Fleet, updates: Updates) -> Iterator[Change]:
    for at, document in _first_settings(fleet, updates.after):
        row = int(updates.after.key[at])
        document |= details_document(
            updates.details.get(row, Details()), updates.aliases.get(row, ())
        )
        fields = {name: document[name] for name, where in updates.changed.items() if where[at]}
        yield Change(id=document["id"], action="update", fields=fields)


def _first_settings(fleet: Fleet, arms: Arms) -> Iterator[tuple[int, Document]]:
    shown = np.arange(min(len(arms), _CHANGES_SHOWN))
    return enumerate(settings_of(fleet, sparse.take(arms, shown)))


def audit_import(write: Write, caller: Caller, effects: Effects, changes: list[Change]) -> None:
    """One entry for each pool that components are written to, leave, or are retired in."""
    created, _, updates, retired = effects
    nothing = retired.key[:0]
    rows = np.concatenate([nothing, *(piece.after.key for piece in updates)])
    pools = np.concatenate([nothing, *(piece.after.pool for piece in updates)])
    changed = {
        name: np.concatenate([np.empty(0, bool), *(piece.changed[name] for piece in updates)])
        for name in FIELDS
    }
    for pool_id in np.union1d(created.pool, pools).tolist():
        pool = write.fleet.pools_by_id[pool_id].name
        if len(created) + len(rows) == 1:
            change = changes[0]
            write.audit(caller, f"component.{change.action}", pool, change.id, **change.fields)
            continue
        new_ids, is_here = created.id[created.pool == pool_id], pools == pool_id
        known_ids = write.fleet.arms.id[rows[is_here]]
        write.audit(
            caller,
            "components.import",
            pool,
            None,
            created=len(new_ids),
            updated=len(known_ids),
            updated_fields=[name for name, where in changed.items() if where[is_here].any()],
            first_ids=[*new_ids[:_IDS_AUDITED], *known_ids[:_IDS_AUDITED]][:_IDS_AUDITED],
        )
    _audit_by_pool(write, caller, "move_out", "moved", rows[changed["pool"]])
    _audit_by_pool(write, caller, "retire", "retired", retired.key)


def _audit_by_pool(write: Write, caller: Caller, action: str, count_name: str, rows: Ints) -> None:
    """One entry for each pool that these rows were in before the import."""
    fleet, pools = write.fleet, write.fleet.arms.pool[rows]
    for pool_id in np.unique(pools).tolist():
        ids, pool = fleet.arms.id[rows[pools == pool_id]], fleet.pools_by_id[pool_id].name
        detail = {count_name: len(ids), "first_ids": ids[:_IDS_AUDITED].tolist()}
        write.audit(caller, f"components.{action}", pool, None, **detail)
