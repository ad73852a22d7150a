"""The fields of a tool's record, which may be missing or of any type."""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

from nextprobe.problems import InvalidInput, quoted
from nextprobe.units import make_storable, parse_time

Fields = Mapping[str, Any]

_LONGEST_ADDRESS = 2048
_LONGEST_SUMMARY = 500
_LONGEST_INDICATOR = 200
# Fluent Bit and Logstash can move a record's time to a field of their own.
_SHIPPER_TIMES = ("date", "@timestamp")


def section(fields: Fields, name: str) -> Fields:
    """A nested object, or an empty one."""
    value = fields.get(name)
    return value if isinstance(value, dict) else {}


def text(fields: Fields, name: str) -> str:
    """A string or a whole number as text. Empty for anything else."""
    value = fields.get(name)
    if isinstance(value, str):
        return value.strip()
    return str(value) if type(value) is int else ""


def whole_number(value: object, name: str, lowest: int, highest: int) -> int:
    """From a number, or from the text of one."""
    number = float(value) if isinstance(value, str) and value.isdecimal() else value
    if isinstance(number, int | float) and lowest <= number <= highest and number % 1 == 0:
        return int(number)
    raise InvalidInput(f"{name}: {quoted(value)} is not a whole number from {lowest} to {highest}")


def read_time(fields: Fields, name: str) -> float:
    for key in (name, *_SHIPPER_TIMES):
        if (value := fields.get(key)) is not None:
            try:
                return parse_time(value)
            except InvalidInput as error:
                raise InvalidInput(f"{key}: {error}") from None
    raise InvalidInput(f"{name}: the time is missing")


def addresses(*candidates: str) -> tuple[str, ...]:
    """Those that are filled, once each."""
    return tuple({make_storable(name, _LONGEST_ADDRESS): None for name in candidates if name})


def summary(*parts: str) -> str:
    return make_storable(": ".join(filter(None, parts)), _LONGEST_SUMMARY)


def indicator(*parts: str) -> str:
    """A name for a problem. One that is too long ends in a hash, so that it stays distinct."""
    name = ":".join(filter(None, parts))
    if len(name) > _LONGEST_INDICATOR:
        name = f"{name[: _LONGEST_INDICATOR - 33]}~{fingerprint(name)}"
    return make_storable(name, _LONGEST_INDICATOR)


def fingerprint(*parts: str | float) -> str:
    """32 hexadecimal digits."""
    return blake2b(ascii(parts).encode(), digest_size=16).hexdigest()
