"""Creates, updates and retires components, one or a hundred thousand, all or nothing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nextprobe.formats.inventory import Inventory
from nextprobe.formats.transport import Pause, never_pause
from nextprobe.model.arrays import Ints
from nextprobe.problems import quoted
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.staging import LARGE
from nextprobe.scheduling.state.arms import NO_POOL, Arms
from nextprobe.scheduling.state.columns import Columns
from nextprobe.schemas.components import ColumnReading, ImportResult
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.inventory import sparse, sync
from nextprobe.service.inventory.import_columns import Given, Import, default_steps
from nextprobe.service.inventory.import_ids import NEW, find_rows
from nextprobe.service.inventory.import_log import Effects, audit_import, first_changes
from nextprobe.service.inventory.import_pools import choose_pools
from nextprobe.service.inventory.import_updates import Updates, find_updates
from nextprobe.storage import absences, aliases, port_history
from nextprobe.storage.details import Details

_Columns = TypeVar("_Columns", bound=Columns)


def upsert(write: Write, caller: Caller, request: Import) -> ImportResult:
    """Work out every effect first, so that a dry run reports just what a real one does."""
    fleet, columns, source = write.fleet, request.columns, request.columns.source
    pause = write.give_way if len(columns.arms) >= LARGE else never_pause
    rows, kept_ids = find_rows(write, request, pause)
    new, known = np.flatnonzero(rows == NEW), np.flatnonzero(rows != NEW)
    current_pools = np.full(len(rows), NO_POOL)
    current_pools[known] = fleet.arms.pool[rows[known]]
    pool_ids = choose_pools(fleet, caller, request, current_pools)
    pause()
    wanted = replace(
        columns.arms,
        key=rows,
        pool=pool_ids.astype(np.int32),
        profile_time=columns.arms.profile_time.copy(),
    )
    default_steps(wanted, fleet.terms.slot[pool_ids])

    created = replace(
        _part(wanted, new), key=fleet.free_keys(len(new)), created_at=np.full(len(new), write.now)
    )
    given = _part(columns.given, known)
    updates = [
        find_updates(write.db, source, fleet.arms.take(arms.key), arms, records)
        for arms, records in _in_pieces(_part(wanted, known), given)
    ]
    updated = sum(len(piece.after) for piece in updates)
    returned = np.concatenate([rows[:0], *(piece.returned for piece in updates)])

    pools = [] if source.format == "single" else sync.synced_pools(fleet, caller, request, pool_ids)
    pause()
    missing = sync.missing_rows(fleet, pools, rows[known])
    notes = [*source.notes, *kept_ids, *_guard(write, request, pools, missing)]
    retired = fleet.arms.take(missing if request.retire_missing else missing[:0])
    retired.retired[:] = True
    notes += _still_retired(write, source, rows[known][~given.names("retired")], returned)

    effects = Effects(created, _part(columns.given, new), updates, retired)
    changes = first_changes(fleet, effects)
    if not request.dry_run:
        _overrule(write, source, rows[known], given, updates)
        _save(write, effects, pause)
        audit_import(write, caller, effects, changes)
    return ImportResult(
        dry_run=request.dry_run,
        format=source.format,
        created=len(new),
        updated=updated,
        unchanged=len(known) - updated,
        missing=sync.describe_missing(fleet, missing),
        retired=len(retired),
        returned=len(returned),
        columns=[ColumnReading(column=c.column, read_as=c.read_as) for c in source.columns],
        notes=notes,
        changes=changes,
    )


def _part(columns: _Columns, positions: Ints) -> _Columns:
    """Only to be read: where the part is the whole, as it mostly is, nothing is copied."""
    return columns if len(positions) == len(columns) else sparse.take(columns, positions)


def _in_pieces(arms: Arms, given: Given) -> Iterator[tuple[Arms, Given]]:
    """Working on all rows at once would take several times the memory of the fleet."""
    return zip(arms.in_chunks(LARGE), given.in_chunks(LARGE), strict=True)


def _guard(write: Write, request: Import, pools: list[Pool], missing: Ints) -> list[str]:
    """Refuse to retire a large share. A dry run goes on, and gets the refusal as a note."""
    if not request.retire_missing or request.confirm:
        return []
    refusal = sync.refusal(write.fleet, pools, missing, request.columns.source.is_cut_off)
    if refusal and not request.dry_run:
        raise refusal
    return [f"This import would be refused. {refusal}."] if refusal else []


def _still_retired(write: Write, source: Inventory, rows: Ints, returned: Ints) -> list[str]:
    """`rows` are those whose records do not say whether they are retired."""
    arms = write.fleet.arms
    ids = arms.id[np.setdiff1d(rows[arms.retired[rows]], returned, assume_unique=True)]
    if source.format == "single" or not len(ids):
        return []
    note = "Components that were retired by hand stay retired, although the file lists them"
    return [f"{note}: {len(ids):,}, such as {quoted(ids[0])}."]


def _overrule(
    write: Write, source: Inventory, rows: Ints, given: Given, updates: list[Updates]
) -> None:
    """Forget what the service inferred, where the records settle the matter."""
    if source.format == "single":
        # Whoever names `retired` for one component decides, and no later file undoes that.
        decided = rows[given.names("retired")]
    else:
        changed = (piece.after.key[piece.changed["retired"]] for piece in updates)
        decided = np.concatenate([rows[:0], *changed])
    absences.remove(write.db, decided[write.fleet.arms.retired[decided]].tolist())
    # Ports that a scan learned hold only for those that it looked at. A user's hold for all.
    port_history.forget(write.db, rows[given.names("expected_ports")].tolist())


def _save(write: Write, effects: Effects, pause: Pause) -> None:
    for piece in effects.updates:
        pause()
        write.save_arms(piece.after)
        write.save_details(piece.details)
        aliases.replace(write.db, piece.aliases)

    for arms, given in _in_pieces(effects.created, effects.given):
        write.create_arms(arms, {name: getattr(given, name).tolist() for name in Details._fields})
        pause()
        has_aliases = np.flatnonzero(given.aliases)
        rows = arms.key[has_aliases].tolist()
        aliases.insert(write.db, dict(zip(rows, given.aliases[has_aliases], strict=True)))

    write.save_arms(effects.retired)
    absences.add(write.db, effects.retired.key.tolist())
