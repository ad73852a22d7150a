"""Upserts components, one or a hundred thousand, all or nothing."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from nextprobe.model.arrays import Ints, Mask
from nextprobe.problems import Conflict, InvalidInput, Problem, quoted
from nextprobe.scheduling.pools import DEFAULT_POOL
from nextprobe.scheduling.state.arms import NO_POOL, Arms
from nextprobe.schemas.components import MOST_LABELS, ColumnReading, ImportResult
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.import_columns import FIELDS, Extras, ImportColumns, default_steps
from nextprobe.service.inventory.import_log import Written, audit_import, first_changes
from nextprobe.service.inventory.matching import match_columns
from nextprobe.service.inventory.validation import located
from nextprobe.storage import details
from nextprobe.storage.arms import differences
from nextprobe.storage.details import Details


@dataclass(frozen=True)
class Import:
    draft: ImportColumns  # The upsert uses it up.
    pool: str | None = None  # for the records that name none
    move: bool = False
    dry_run: bool = False


def upsert(write: Write, caller: Caller, request: Import) -> ImportResult:
    fleet, arms, extras = write.fleet, request.draft.arms, request.draft.extras
    arms.key[:] = np.fromiter(map(fleet.key_of.get, arms.id.tolist(), repeat(-1)), np.int64)
    new, known = np.flatnonzero(arms.key < 0), np.flatnonzero(arms.key >= 0)
    before = fleet.arms.take(arms.key[known])
    arms.pool[known] = before.pool
    arms.pool[:] = _choose_pools(write, caller, request)
    default_steps(arms, fleet.terms.slot[arms.pool])

    updated, left = _update(write, request, before, arms.take(known), extras.take(known))
    if len(known):
        arms, extras = arms.take(new), extras.take(new)
    created = _create(write, request, arms, extras)

    changes = first_changes(fleet, created, updated)
    if not request.dry_run:
        audit_import(write, caller, created, updated, left, changes)
    source = request.draft.source
    return ImportResult(
        dry_run=request.dry_run,
        format=source.format,
        created=len(new),
        updated=len(updated.arms),
        unchanged=len(known) - len(updated.arms),
        columns=[ColumnReading(column=c.column, read_as=c.read_as) for c in source.columns],
        notes=source.notes,
        changes=changes,
    )


def _create(write: Write, request: Import, arms: Arms, extras: Extras) -> Written:
    arms.key[:], arms.created_at[:] = write.fleet.free_keys(len(arms)), write.now
    if not request.dry_run:
        columns = (extras.labels.tolist(), extras.expected_ports.tolist(), *match_columns(arms))
        write.create_arms(arms, dict(zip(Details._fields, columns, strict=True)))
    return Written(arms, extras)


def _update(
    write: Write, request: Import, before: Arms, drafted: Arms, extras: Extras
) -> tuple[Written, Arms]:
    """The components that change, and those of them that leave a pool, as they were."""
    after = before.take(np.arange(len(before)))
    after.pool = drafted.pool
    for field, columns in FIELDS.items():
        for name in vars(after).keys() & columns:
            np.copyto(getattr(after, name), getattr(drafted, name), where=extras.names(field))
    changed = differences(before, after)
    new_details = _merge_details(write, request, after, extras, changed)
    for field, columns in FIELDS.items():  # From here on, a field is named where it changes.
        masks = [changed[name] for name in (field, *columns) if name in changed]
        extras.names(field)[:] = np.any(masks, axis=0)

    rows = np.flatnonzero(extras.named.any(axis=1))
    updated = Written(after.take(rows), extras.take(rows))
    if not request.dry_run:
        write.save_arms(updated.arms)
        write.save_details(new_details)
    return updated, before.take(np.flatnonzero(extras.names("pool")))


def _merge_details(
    write: Write, request: Import, arms: Arms, extras: Extras, changed: dict[str, Mask]
) -> dict[int, Details]:
    """The details that differ, by key. Notes their values in `extras`, and rows in `changed`."""
    source = request.draft.source
    # A spreadsheet's columns and a scan add labels. Only a `labels` field speaks for all of them.
    adds_labels = source.format not in ("json", "single") and "labels" not in source.headers
    has_labels, has_ports = extras.names("labels"), extras.names("expected_ports")
    rows = np.flatnonzero(has_labels | has_ports | changed.get("address", False))
    stored, differing = details.load(write.db, arms.key[rows].tolist()), {}
    changed["labels"], changed["expected_ports"] = np.zeros((2, len(arms)), bool)
    for row, *match in zip(rows.tolist(), *match_columns(arms.take(rows)), strict=True):
        old = stored[arms.id[row]]
        labels = extras.labels[row] if has_labels[row] else old.labels
        if adds_labels:
            labels = _added_labels(old, labels, arms.id[row])
        ports = extras.expected_ports[row] if has_ports[row] else old.expected_ports
        if (new := Details._make((labels, ports, *match))) != old:
            differing[int(arms.key[row])] = new
            extras.labels[row] = labels
            changed["labels"][row] = labels != old.labels
            changed["expected_ports"][row] = ports != old.expected_ports
    return differing


def _added_labels(old: Details, added: str | None, component_id: str) -> str | None:
    labels = old.label_values() | Details(added).label_values()
    if len(labels) > MOST_LABELS:
        raise InvalidInput(f"labels: {quoted(component_id)} would have more than {MOST_LABELS}")
    return details.encode_labels(labels)


def _choose_pools(write: Write, caller: Caller, request: Import) -> Ints:
    """Each component's new pool. Each distinct pair of old and named is judged once."""
    if request.pool is not None:
        caller.pool(write.fleet, request.pool)
    draft = request.draft
    named = draft.extras.pool_name.tolist()
    numbers = {name: number for number, name in enumerate(dict.fromkeys(named))}
    pairs = np.fromiter(map(numbers.__getitem__, named), np.int64) << 32 | draft.arms.pool
    chosen = np.full(len(named), NO_POOL)
    while len(undecided := np.flatnonzero(chosen == NO_POOL)):
        row = undecided[0]
        old, name = int(draft.arms.pool[row]), named[row] or request.pool
        try:
            chosen[pairs == pairs[row]] = _choose_pool(write, caller, old, name, request.move)
        except Problem as problem:
            raise located(draft.source, draft.positions[row], "pool", problem) from None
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
