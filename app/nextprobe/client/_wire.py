"""Python values, as they go into a path, a query or a body."""

import json
from collections.abc import Mapping
from datetime import datetime, timedelta
from urllib.parse import quote, urlencode

from nextprobe.client._errors import NotFound

Moment = datetime | float | str
Duration = timedelta | float | str


def segment(name: str | int) -> str:
    """One segment of a path. Dots are encoded too, or `..` would mean the parent."""
    if name == "":
        raise NotFound(404, "an id or a name may not be empty")
    return quote(str(name), safe="", errors="surrogatepass").replace(".", "%2E")


def given(**values: object) -> dict[str, object]:
    return {name: value for name, value in values.items() if value is not None}


def encode_query(parameters: Mapping[str, object]) -> str:
    """A list repeats its parameter, and None leaves it out."""
    pairs = [
        (name, _plain(value) if isinstance(value, datetime | timedelta) else value)
        for name, values in given(**parameters).items()
        for value in (values if isinstance(values, list) else [values])
    ]
    return f"?{urlencode(pairs, errors='surrogatepass')}" if pairs else ""


def encode_json(document: object) -> bytes:
    return json.dumps(document, default=_plain, separators=(",", ":")).encode()


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Mapping):
        return dict(value)
    if dump := getattr(value, "model_dump", None):
        return dump(mode="json")
    raise TypeError(f"cannot send a {type(value).__name__}")


def pairs(mapping: Mapping[str, object] | None) -> list[str]:
    return [f"{name}={value}" for name, value in (mapping or {}).items()]
