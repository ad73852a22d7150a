"""Ids that occur more than once in a file."""

from dataclasses import replace

from nextprobe.formats.inventory.results import Inventory
from nextprobe.formats.inventory.rows import Record, values_of
from nextprobe.problems import InvalidInput, quoted


def merge_repeats(inventory: Inventory, must_agree: bool) -> Inventory:
    """One record for each id, with the first value that the file gives for each field."""
    if len(set(values_of(inventory.records, "id"))) == len(inventory.records):
        return inventory
    records = list(inventory.records)
    firsts: dict[object, int] = {}
    for index, record in enumerate(records):
        first = firsts.setdefault(record["id"], index)
        if first == index or record == records[first]:
            continue
        if must_agree and (field := _disagreement(records[first], record)):
            raise InvalidInput(
                f"{inventory.locate(index, field)}: the id {quoted(record['id'])} is also in "
                f"{inventory.locate(first)}, with another value; give each id once, "
                "or leave the column out with map=HEADER=ignore"
            )
        records[first] = _merged(records[first], record)

    return replace(
        inventory,
        records=[records[index] for index in firsts.values()],
        numbers=list(map(inventory.number, firsts.values())),
        notes=[*inventory.notes, f"Repeats of an id were merged: {len(records) - len(firsts):,}."],
    )


def _disagreement(first: Record, later: Record) -> str | None:
    for name, value in later.items():
        known = first.get(name, value)
        if name == "labels" and isinstance(known, dict) and isinstance(value, dict):
            if label := next((key for key in value if known.get(key, value[key]) != value[key]), 0):
                return f"labels.{label}"
        elif known != value:
            return name
    return None


def _merged(first: Record, later: Record) -> Record:
    merged = later | first
    known, added = first.get("labels"), later.get("labels")
    if isinstance(known, dict) and isinstance(added, dict):
        merged["labels"] = added | known
    return merged
