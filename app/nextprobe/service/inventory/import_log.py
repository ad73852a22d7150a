"""What an import changed, for its answer and for the audit log."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Ints, Mask
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.components import Change
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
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
    updates: Updates
    retired: Arms
    """Those that the file lacks, if they are to be retired."""


def first_changes(fleet: Fleet, effects: Effects) -> list[Change]:
    retirements = (
        Change(id=name, action="update", fields={"retired": True}) for name in effects.retired.id
    )
    changes = chain(_creations(fleet, effects), _updates(fleet, effects.updates), retirements)
    return list(islice(changes, _CHANGES_SHOWN))


def _creations(fleet: Fleet, effects: Effects) -> Iterator[Change]:
    given = effects.given
    for at, document in _first_settings(fleet, effects.created, np.arange(len(given))):
        details = Details(given.labels[at], given.expected_ports[at])
        document |= details_document(details, given.aliases[at] or ())
        names = [n for n in FIELDS if given.names(n)[at] or (n == "aliases" and document[n])]
        yield Change(id=document["id"], action="create", fields={n: document[n] for n in names})


def _updates(fleet: Fleet, updates: Updates) -> Iterator[Change]:
    for at, document in _first_settings(fleet, updates.after, updates.positions):
        row = int(updates.after.key[at])
        document |= details_document(
            updates.details.get(row, Details()), updates.aliases.get(row, ())
        )
        fields = {name: document[name] for name, where in updates.changed.items() if where[at]}
        yield Change(id=document["id"], action="update", fields=fields)


def _first_settings(fleet: Fleet, arms: Arms, positions: Ints) -> Iterator[tuple[int, Document]]:
    shown = positions[:_CHANGES_SHOWN]
    return zip(shown.tolist(), settings_of(fleet, arms.take(shown)), strict=True)


def audit_import(write: Write, caller: Caller, effects: Effects, changes: list[Change]) -> None:
    """One entry for each pool that components are written to, leave, or are retired in."""
    created, _, updates, retired = effects
    updated, positions = updates.after, updates.positions
    for pool_id in np.union1d(created.pool, updated.pool[positions]).tolist():
        pool = write.fleet.pools_by_id[pool_id].name
        if len(created) + len(positions) == 1:
            change = changes[0]
            write.audit(caller, f"component.{change.action}", pool, change.id, **change.fields)
            continue
        new, known = (
            created.id[created.pool == pool_id],
            positions[updated.pool[positions] == pool_id],
        )
        write.audit(
            caller,
            "components.import",
            pool,
            None,
            created=len(new),
            updated=len(known),
            updated_fields=[name for name, where in updates.changed.items() if where[known].any()],
            first_ids=[*new[:_IDS_AUDITED], *updated.id[known[:_IDS_AUDITED]]][:_IDS_AUDITED],
        )
    _audit_by_pool(write, caller, "move_out", "moved", updates.before, updates.changed["pool"])
    _audit_by_pool(write, caller, "retire", "retired", retired, retired.retired)


def _audit_by_pool(
    write: Write, caller: Caller, action: str, count_name: str, arms: Arms, which: Mask
) -> None:
    for pool_id in np.unique(arms.pool[which]).tolist():
        ids, pool = arms.id[which & (arms.pool == pool_id)], write.fleet.pools_by_id[pool_id].name
        detail = {count_name: len(ids), "first_ids": ids[:_IDS_AUDITED].tolist()}
        write.audit(caller, f"components.{action}", pool, None, **detail)
