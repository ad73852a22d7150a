"""Checks the components of an inventory, and says where in the file an error is."""

from typing import cast

from pydantic import TypeAdapter, ValidationError

from nextprobe.formats.inventory import Inventory
from nextprobe.formats.ports import parse_ports
from nextprobe.problems import InvalidInput, Problem, quoted
from nextprobe.schemas.components import ComponentRecord
from nextprobe.schemas.errors import cause_of, field_path

_RECORDS = TypeAdapter(list[ComponentRecord])
# Pydantic keeps the interpreter's lock for a whole call, and lists every error that it meets.
_RECORDS_IN_ONE_CALL = 500


def validate_components(inventory: Inventory, longest_table: int = 10_000) -> list[ComponentRecord]:
    """The records in their places, with durations in seconds and ports in canonical text.

    Each replaces its original in the inventory, so that memory never holds both.
    """
    records = cast(list[ComponentRecord], inventory.records)
    for start in range(0, len(records), _RECORDS_IN_ONE_CALL):
        part = slice(start, start + _RECORDS_IN_ONE_CALL)
        try:
            records[part] = _RECORDS.validate_python(records[part])
        except ValidationError as errors:
            error = errors.errors(include_url=False)[0]
            position, field = start + int(error["loc"][0]), field_path(error["loc"][1:])
            raise located(inventory, position, field, InvalidInput(cause_of(error))) from None
        for position, record in enumerate(records[part], start):
            if (ports := record.get("expected_ports")) is not None:
                try:
                    record["expected_ports"] = parse_ports(ports)
                except InvalidInput as error:
                    raise located(inventory, position, "expected_ports", error) from None
            profile = record.get("profile")
            if profile and profile["kind"] == "table" and len(profile["p"]) > longest_table:
                cause = f"has more than {longest_table:,} values (NEXTPROBE_MAX_TABLE_LENGTH)"
                raise located(inventory, position, "profile.p", InvalidInput(cause))
    _refuse_contradictions(inventory, records)
    return records


def located(inventory: Inventory, position: int, field: str, problem: Problem) -> Problem:
    """The same problem, with its place. A body that is one component has only fields."""
    place = field if inventory.format == "single" else inventory.locate(position, field)
    cause = str(problem).removeprefix(f"{field}: ")
    return type(problem)(f"{place}: {cause}" if place else cause)


def _refuse_contradictions(inventory: Inventory, records: list[ComponentRecord]) -> None:
    if len({record["id"] for record in records}) == len(records):
        return
    first: dict[str, int] = {}
    for position, record in enumerate(records):
        earlier = first.setdefault(record["id"], position)
        if records[earlier] != record:
            cause = f"{quoted(record['id'])} is also {inventory.locate(earlier)}, with other values"
            raise located(inventory, position, "id", InvalidInput(cause))
