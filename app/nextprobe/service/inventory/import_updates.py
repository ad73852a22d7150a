"""Works out what an import changes in the components that exist. Nothing here writes."""

from dataclasses import dataclass

import numpy as np

from nextprobe.formats.inventory import Inventory
from nextprobe.model.arrays import Ints, Mask
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.state.arms import Arms
from nextprobe.schemas.components import MOST_LABELS
from nextprobe.service.inventory.aliases import with_inferred, with_listed
from nextprobe.service.inventory.import_columns import FIELDS, Given
from nextprobe.service.inventory.matching import match_columns
from nextprobe.storage import absences, aliases, details
from nextprobe.storage.aliases import Aliases
from nextprobe.storage.arms import differences
from nextprobe.storage.details import Details
from nextprobe.storage.transaction import Transaction


@dataclass(frozen=True)
class Updates:
    """The components that change, out of a few thousand that a file lists."""

    after: Arms
    details: dict[int, Details]
    """By row, where they change. So are `aliases`."""
    aliases: dict[int, Aliases]
    changed: dict[str, Mask]
    """For each field, the components in which it changes."""
    returned: Ints
    """The rows that an earlier import had retired as missing."""


def find_updates(
    db: Transaction, source: Inventory, before: Arms, wanted: Arms, given: Given
) -> Updates:
    """`wanted` and `given` hold the records of the components in `before`, in the same order."""
    after = before.take(np.arange(len(before)))
    after.pool[:] = wanted.pool
    for field, columns in FIELDS.items():
        for name in vars(after).keys() & columns:
            np.copyto(getattr(after, name), getattr(wanted, name), where=given.names(field))
    if source.non_addresses:  # An earlier import may have stored one.
        is_wrong = np.fromiter(map(source.non_addresses.__contains__, after.address), bool)
        np.copyto(after.address, after.id, where=is_wrong & ~given.names("address"))
    returned = np.zeros(len(before), bool)
    if source.format != "single":
        retired = before.key[before.retired & ~given.names("retired")]
        returned = np.isin(before.key, absences.among(db, retired.tolist()))
        after.retired[returned] = False

    differing, nowhere = differences(before, after), np.zeros(len(before), bool)
    changed = {
        field: np.any([differing.get(name, nowhere) for name in (field, *columns)], axis=0)
        for field, columns in FIELDS.items()
    }
    revised = _revised_details(db, source, after, given, changed["address"])
    for field in ("labels", "expected_ports"):
        rows = [
            r for r, (old, new) in revised.items() if getattr(old, field) != getattr(new, field)
        ]
        changed[field] = np.isin(after.key, rows)
    new_aliases = _revised_aliases(db, source, after, given)
    changed["aliases"] = np.isin(after.key, list(new_aliases))
    new_details = {row: new for row, (_, new) in revised.items()}
    positions = np.flatnonzero(np.any(list(changed.values()), axis=0))
    changed = {field: where[positions] for field, where in changed.items()}
    after = after.take(positions).compacted()
    return Updates(after, new_details, new_aliases, changed, before.key[returned])


def _revised_details(
    db: Transaction, source: Inventory, arms: Arms, given: Given, has_moved: Mask
) -> dict[int, tuple[Details, Details]]:
    """The old and the new details of the rows in which they differ."""
    # A spreadsheet's columns and a scan add labels. Only a `labels` field speaks for all of them.
    adds_labels = not source.is_strict and "labels" not in source.headers
    has_labels, has_ports = given.names("labels"), given.names("expected_ports")
    positions = np.flatnonzero(has_labels | has_ports | has_moved)
    stored, revised = details.load(db, arms.key[positions].tolist()), {}
    matches = zip(*match_columns(arms.id[has_moved], arms.address[has_moved]), strict=True)
    match_at = dict(zip(np.flatnonzero(has_moved).tolist(), matches, strict=True))
    columns = (arms.id, has_labels, given.labels, has_ports, given.expected_ports)
    for at, name, is_labelled, labels, is_ported, ports in zip(
        positions.tolist(), *(column[positions].tolist() for column in columns), strict=True
    ):
        old = stored[name]
        if not is_labelled:
            labels = old.labels
        elif adds_labels and labels != old.labels:
            labels = _added_labels(old, labels, name)
        values = (labels, ports if is_ported else old.expected_ports, *match_at.get(at, old[2:]))
        if values != old:
            revised[int(arms.key[at])] = old, Details._make(values)
    return revised


def _added_labels(old: Details, added: str | None, component_id: str) -> str | None:
    labels = old.label_values() | Details(added).label_values()
    if len(labels) > MOST_LABELS:
        raise InvalidInput(f"labels: {quoted(component_id)} would have more than {MOST_LABELS}")
    merged = details.encode_labels(labels)
    return added if merged == added else merged  # Then the two share their memory.


def _revised_aliases(
    db: Transaction, source: Inventory, arms: Arms, given: Given
) -> dict[int, Aliases]:
    is_listed = given.names("aliases")
    # A row that gives an address speaks of the host's addresses, also by giving no others.
    is_inferred = given.names("address") & (source.other_names is not None)
    positions = np.flatnonzero(is_listed | is_inferred | given.aliases.astype(bool))
    rows = arms.key[positions].tolist()
    stored, revised = aliases.load(db, rows), {}
    for row, listed, new in zip(rows, is_listed[positions], given.aliases[positions], strict=True):
        old = stored.get(row, ())
        if (merged := (with_listed if listed else with_inferred)(old, new or ())) != old:
            revised[row] = merged
    return revised
