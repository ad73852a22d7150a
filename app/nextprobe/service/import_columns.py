"""Turns validated component records into columns, a field at a time."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from nextprobe.formats.addresses import prefix_length
from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.scheduling.arms import Arms
from nextprobe.service.matching import name_of
from nextprobe.service.profiles import profile_columns
from nextprobe.storage.arms import share_equal_values
from nextprobe.storage.details import Details, encode_labels

Records = Sequence[Mapping[str, Any]]

_PLAIN_FIELDS = ("address", "cost", "group", "max_interval", "paused")
_PROFILE_COLUMNS = ("profile_kind", "profile_time", "profile_value", "profile_table")


def fill_arms(arms: Arms, records: Records, slots: Floats) -> None:
    """Write the fields that each record names into its row."""
    named = set[str]().union(*records)
    for field in named.intersection(_PLAIN_FIELDS):
        rows, values = _named(records, field)
        _assign(arms, field, rows, values)
    if "profile" in named:
        rows, profiles = _named(records, "profile")
        stored = list(map(profile_columns, profiles, slots[rows].tolist()))
        for position, column in enumerate(_PROFILE_COLUMNS):
            _assign(arms, column, rows, list(map(itemgetter(position), stored)))
    share_equal_values(arms)


def new_details(arms: Arms, records: Records) -> dict[str, Sequence[object]]:
    """The columns of `Details`."""
    labels = [encode_labels(r["labels"]) if "labels" in r else None for r in records]
    ports = [record.get("expected_ports") for record in records]
    columns = (labels, ports, *_match_columns(arms.id.tolist(), arms.address.tolist()))
    return dict(zip(Details._fields, columns, strict=True))


def changed_details(
    stored: Mapping[str, Details],
    arms: Arms,
    records: Records,
    adds_labels: bool,
    changed: dict[str, Mask],
) -> dict[int, Details]:
    """The details that differ, by key. Notes in `changed` the rows in which each field does."""
    matching = zip(*_match_columns(arms.id.tolist(), arms.address.tolist()), strict=True)
    labels_differ = changed["labels"] = np.zeros(len(arms), bool)
    ports_differ = changed["expected_ports"] = np.zeros(len(arms), bool)
    differing = {}
    for row, (record, match) in enumerate(zip(records, matching, strict=True)):
        old = stored[record["id"]]
        labels = old.labels
        if "labels" in record:
            labels = encode_labels((old.label_values() if adds_labels else {}) | record["labels"])
        new = Details(labels, record.get("expected_ports", old.expected_ports), *match)
        if new != old:
            differing[int(arms.key[row])] = new
            labels_differ[row] = new.labels != old.labels
            ports_differ[row] = new.expected_ports != old.expected_ports
    return differing


def _match_columns(
    ids: list[str], addresses: list[str]
) -> tuple[list[str], list[str | None], list[int | None]]:
    address_keys = list(map(name_of, addresses))
    id_keys: list[str | None] = [None] * len(ids)
    if ids != addresses:
        by_id = map(name_of, ids)
        id_keys = [None if a == b else a for a, b in zip(by_id, address_keys, strict=True)]
    return address_keys, id_keys, [prefix_length(k) if "/" in k else None for k in address_keys]


def _named(records: Records, field: str) -> tuple[Ints | slice, list[Any]]:
    """The rows that name this field, and their values."""
    try:
        return slice(None), list(map(itemgetter(field), records))
    except KeyError:
        rows = [row for row, record in enumerate(records) if field in record]
        return np.array(rows), [records[row][field] for row in rows]


def _assign(arms: Arms, name: str, rows: Ints | slice, values: list[Any]) -> None:
    column = getattr(arms, name)
    column[rows] = np.array(values, column.dtype)  # In a column of floats, None becomes NaN.
