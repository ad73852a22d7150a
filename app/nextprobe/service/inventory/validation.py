"""Checks component records, and says where in the file an error is."""

from collections.abc import Sequence

from pydantic import TypeAdapter, ValidationError

from nextprobe.formats.inventory import Inventory
from nextprobe.formats.ports import parse_ports
from nextprobe.problems import InvalidInput, Problem
from nextprobe.schemas.components import ComponentRecord
from nextprobe.schemas.errors import cause_of, field_path

_RECORDS = TypeAdapter(list[ComponentRecord])


def validate(
    source: Inventory, start: int, items: Sequence[object], longest_table: int
) -> list[ComponentRecord]:
    """The records from position `start`, with durations in seconds and ports in canonical text."""
    try:
        records = _RECORDS.validate_python(items)
    except ValidationError as errors:
        error = errors.errors(include_url=False)[0]
        position, field = start + int(error["loc"][0]), field_path(error["loc"][1:])
        raise located(source, position, field, InvalidInput(cause_of(error))) from None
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


def located(source: Inventory, position: int, field: str, problem: Problem) -> Problem:
    """The same problem, with its place. A body that is one component has only fields."""
    place = field if source.format == "single" else source.locate(position, field)
    cause = str(problem).removeprefix(f"{field}: ")
    return type(problem)(f"{place}: {cause}" if place else cause)
