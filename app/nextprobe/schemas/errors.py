"""Pydantic's errors, in the words of a problem document."""

from collections.abc import Mapping, Sequence
from typing import Any

from nextprobe.problems import quoted
from nextprobe.schemas.common import NO_NUL, PRINTABLE
from nextprobe.units import make_storable

_CAUSES = {
    "extra_forbidden": "unknown field",
    "missing": "required",
    "string_unicode": "contains a lone surrogate",
    "string_too_short": "may not be empty",
    "dict_type": "should be an object",
    "model_type": "should be an object",
    "model_attributes_type": "should be an object",
    "union_tag_not_found": "needs a kind: learned, geometric, exponential, weibull or table",
}
_PATTERNS = {PRINTABLE: "contains a control character", NO_NUL: "contains a NUL character"}


def field_path(location: Sequence[object]) -> str:
    """`profile.q`, for Pydantic's `("profile", "geometric", "q")`."""
    parts = [make_storable(str(part), 80) for part in location if part != "[key]"]
    if parts[:1] in (["profile"], ["expected_ports"]):  # Next comes the member of the union.
        del parts[1:2]
    return ".".join(parts)


def cause_of(error: Mapping[str, Any]) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "string_pattern_mismatch":
        return _PATTERNS.get(context["pattern"], f"should match {context['pattern']}")
    if kind == "union_tag_invalid":
        return f"kind {quoted(context['tag'])} is not one of {context['expected_tags']}"
    if kind in _CAUSES:
        return _CAUSES[kind]
    message: str = error["msg"].removeprefix("Input ").removeprefix("String ")
    return f"{message[0].lower()}{message[1:]}, not {quoted(error['input'])}"
