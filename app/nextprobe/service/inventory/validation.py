"""Checks component records, and says where in the file an error is."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice, repeat
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from nextprobe.formats.inventory import Inventory
from nextprobe.formats.ports import parse_ports
from nextprobe.problems import InvalidInput, Problem
from nextprobe.schemas.components import MOST_LABELS, ComponentRecord, LabelValue
from nextprobe.schemas.errors import cause_of, field_path

_OBJECT_FIELDS = ("labels", "profile")
_LABEL_VALUES = TypeAdapter(Annotated[list[LabelValue], Field(fail_fast=True)])
_RECORDS = TypeAdapter(Annotated[list[ComponentRecord], Field(fail_fast=True)])


def validate(
    source: Inventory, start: int, items: Sequence[object], longest_table: int
) -> list[ComponentRecord]:
    """The records from position `start`, with durations in seconds and ports in canonical text."""
    try:
        records = _RECORDS.validate_python(
            items if _are_small(items) else list(map(_without_excess, items))
        )
    except ValidationError as errors:
        error = errors.errors(include_url=False)[0]
        position, field = start + int(error["loc"][0]), field_path(error["loc"][1:])
        raise located(source, position, field, InvalidInput(cause_of(error))) from None
    if set[str]().union(*records).isdisjoint(("expected_ports", "profile")):
        return records
    for position, record in enumerate(records, start):
        if (ports := record.get("expected_ports")) is not None:
            try:
                record["expected_ports"] = parse_ports(ports)
            except InvalidInput as error:
                raise located(source, position, "expected_ports", error) from None
        profile = record.get("profile")
        if profile and profile["kind"] == "table" and len(profile["p"]) > longest_table:
            cause = f"has more than {longest_table:,} values (NEXTPROBE_MAX_TABLE_LENGTH)"
            raise located(source, position, "profile.p", InvalidInput(cause))
    return records


def validate_label_columns(
    source: Inventory, start: int, columns: Mapping[str, Sequence[str]]
) -> None:
    """The cells from position `start`. A table's reader has seen to the names and their number."""
    for name, cells in columns.items():
        try:
            _LABEL_VALUES.validate_python(list(set(cells)))
        except ValidationError as errors:
            error = errors.errors(include_url=False)[0]
            position = start + cells.index(error["input"])
            raise located(
                source, position, f"labels.{name}", InvalidInput(cause_of(error))
            ) from None


def _are_small(items: Sequence[Any]) -> bool:
    """A quick way to see that `_without_excess` would change nothing."""
    try:
        nested = (map(dict.get, items, repeat(field), repeat(())) for field in _OBJECT_FIELDS)
        return max(map(len, chain(items, *nested)), default=0) <= MOST_LABELS
    except TypeError:
        return False


def _without_excess(item: object) -> object:
    """Pydantic builds an error for every bad member of an object, at a kilobyte each.

    No object may have more members than labels do, so one more than that is still refused.
    """
    if type(item) is not dict:
        return item
    if len(item) > MOST_LABELS:
        item = _first_members(item)
    for field in _OBJECT_FIELDS:
        if type(value := item.get(field)) is dict and len(value) > MOST_LABELS:
            item = item | {field: _first_members(value)}
    return item


def _first_members(members: dict[str, object]) -> dict[str, object]:
    return dict(islice(members.items(), MOST_LABELS + 1))


def located(source: Inventory, position: int, field: str, problem: Problem) -> Problem:
    """The same problem, with its place. A body that is one component has only fields."""
    place = field if source.format == "single" else source.locate(position, field)
    cause = str(problem).removeprefix(f"{field}: ")
    return type(problem)(f"{place}: {cause}" if place else cause, type=problem.type)
