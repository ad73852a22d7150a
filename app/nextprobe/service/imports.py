"""Upserts components, one or a hundred thousand, all or nothing."""

from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from nextprobe.formats.inventory import Inventory
from nextprobe.model.arrays import Ints, Mask
from nextprobe.problems import Conflict, Problem, quoted
from nextprobe.scheduling.arms import Arms
from nextprobe.scheduling.pools import DEFAULT_POOL
from nextprobe.schemas.components import Change, ColumnReading, ComponentRecord, ImportResult
from nextprobe.service import import_columns
from nextprobe.service.access import Caller
from nextprobe.service.validation import located
from nextprobe.service.write import Write
from nextprobe.storage import details
from nextprobe.storage.arms import differences

_CHANGES_SHOWN = 100
_IDS_AUDITED = 20


@dataclass(frozen=True)
class Import:
    inventory: Inventory
    records: list[ComponentRecord]  # as `validate_components` returns them
    pool: str | None = None  # for the records that name none
    move: bool = False
    dry_run: bool = False


def upsert(write: Write, caller: Caller, request: Import) -> ImportResult:
    if request.pool is not None:
        caller.pool(write.fleet, request.pool)
    by_id: dict[str, Any] = {record["id"]: record for record in request.records}
    records = list(by_id.values())
    keys = np.fromiter(map(write.fleet.key_of.get, by_id, repeat(-1)), np.int64, len(by_id))
    new, known = np.flatnonzero(keys < 0), np.flatnonzero(keys >= 0)

    before = write.fleet.arms.take(keys[known])
    arms = Arms.blank(len(records))
    arms.id[:] = arms.address[:] = list(by_id)
    arms.key[new], arms.created_at[:] = write.fleet.free_keys(len(new)), write.now
    arms.put(known, before)
    arms.pool[:] = _choose_pools(write, caller, request, records, arms)
    import_columns.fill_arms(arms, records, write.fleet.slot_lengths(arms.pool))

    created, after = arms.take(new) if len(known) else arms, arms.take(known)
    changed = _by_field(differences(before, after))
    # A spreadsheet's columns add labels. Only a `labels` field speaks for all of them.
    adds_labels = bool(request.inventory.columns) and "labels" not in request.inventory.headers
    old_details = details.load(write.db, before.key.tolist())
    new_details = import_columns.changed_details(
        old_details, after, [records[row] for row in known.tolist()], adds_labels, changed
    )
    is_updated = np.any([np.zeros(len(known), bool), *changed.values()], axis=0)

    if not request.dry_run:
        fresh = [records[row] for row in new.tolist()] if len(known) else records
        write.create_arms(created, import_columns.new_details(created, fresh))
        write.save_arms(after.take(np.flatnonzero(is_updated)))
        details.save(write.db, new_details)

    changes = [
        Change(id=records[row]["id"], action="create", fields=_without_id(records[row]))
        for row in new[:_CHANGES_SHOWN].tolist()
    ]
    for position in np.flatnonzero(is_updated)[: _CHANGES_SHOWN - len(changes)].tolist():
        record = {"pool": request.pool, **records[known[position]]}
        fields = {name: record[name] for name, rows in changed.items() if rows[position]}
        changes.append(Change(id=record["id"], action="update", fields=fields))
    if not request.dry_run:
        names = sorted(name for name, rows in changed.items() if rows.any())
        _audit(write, caller, arms, new, known[is_updated], changes, names)
        _audit_moves(write, caller, before.take(np.flatnonzero(before.pool != after.pool)))
    return ImportResult(
        dry_run=request.dry_run,
        format=request.inventory.format,
        created=len(new),
        updated=int(is_updated.sum()),
        unchanged=int((~is_updated).sum()),
        columns=[
            ColumnReading(column=c.column, read_as=c.read_as) for c in request.inventory.columns
        ],
        notes=request.inventory.notes,
        changes=changes,
    )


def _choose_pools(
    write: Write, caller: Caller, request: Import, records: list[Any], arms: Arms
) -> Ints:
    """Each component's new pool. Each distinct pair of old and named is judged once."""
    named = [record.get("pool", request.pool) for record in records]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(named))}
    pairs = np.fromiter(map(numbers.__getitem__, named), np.int64, len(named)) << 32 | arms.pool
    chosen = np.empty(len(records), np.int64)
    for row in np.sort(np.unique(pairs, return_index=True)[1]).tolist():
        try:
            pool = _choose_pool(write, caller, int(arms.pool[row]), named[row], request.move)
        except Problem as problem:
            position = request.records.index(records[row])
            raise located(request.inventory, position, "pool", problem) from None
        chosen[pairs == pairs[row]] = pool
    return chosen


def _choose_pool(write: Write, caller: Caller, old: int, named: str | None, move: bool) -> int:
    current = write.fleet.pools_by_id.get(old)
    is_visible = current is not None and caller.may_use(current.name)
    if named is None and is_visible:
        return old
    pool = caller.pool(write.fleet, named or DEFAULT_POOL)
    if current is not None and not is_visible:
        raise Conflict("this id is taken; ids are unique across pools, so choose another")
    if current is not None and current.id != pool.id and not move:
        raise Conflict(
            f"this id is already in the pool {quoted(current.name)}; send move=true to move it, "
            "or use another id with the same address to check the host in both pools"
        )
    return pool.id


def _by_field(by_column: dict[str, Mask]) -> dict[str, Mask]:
    fields: dict[str, Mask] = {}
    for column, rows in by_column.items():
        name = "profile" if column.startswith("profile_") else column
        fields[name] = fields.get(name, False) | rows
    return fields


def _without_id(record: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in record.items() if name != "id"}


def _audit(
    write: Write,
    caller: Caller,
    arms: Arms,
    new: Ints,
    updated: Ints,
    changes: list[Change],
    fields: list[str],
) -> None:
    rows = np.concatenate([new, updated])
    for pool_id in np.unique(arms.pool[rows]).tolist():
        pool, is_ours = write.fleet.pools_by_id[pool_id].name, arms.pool == pool_id
        if len(rows) == 1:
            (change,) = changes
            write.audit(caller, f"component.{change.action}", pool, change.id, **change.fields)
            return
        write.audit(
            caller,
            "components.import",
            pool,
            None,
            created=int(is_ours[new].sum()),
            updated=int(is_ours[updated].sum()),
            updated_fields=fields,
            first_ids=arms.id[rows[is_ours[rows]][:_IDS_AUDITED]].tolist(),
        )


def _audit_moves(write: Write, caller: Caller, moved: Arms) -> None:
    """In the pools that they left."""
    for pool_id in np.unique(moved.pool).tolist():
        ids, pool = moved.id[moved.pool == pool_id], write.fleet.pools_by_id[pool_id].name
        first_ids = ids[:_IDS_AUDITED].tolist()
        write.audit(caller, "components.move_out", pool, None, moved=len(ids), first_ids=first_ids)
