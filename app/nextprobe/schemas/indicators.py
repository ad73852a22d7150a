"""Indicators: short, stable names for what an abnormal report found."""

import hashlib
import json
from collections.abc import Iterable

from nextprobe.schemas.observations import LONGEST_INDICATOR, MOST_INDICATORS
from nextprobe.units import make_storable


def bounded(indicators: Iterable[str]) -> tuple[str, ...]:
    """Distinct, storable, and within the limits.

    What is cut off is replaced by its digest, so that a change there still reads as new.
    """
    names = list(dict.fromkeys(filter(None, map(str.strip, indicators))))
    if len(names) > MOST_INDICATORS:
        rest = sorted(names[MOST_INDICATORS - 1 :])
        names[MOST_INDICATORS - 1 :] = [f"more:{_digest(json.dumps(rest))}"]
    return tuple(dict.fromkeys(map(fitted, names)))


def fitted(name: str) -> str:
    """Short enough to store, and still different for each name."""
    if make_storable(name, LONGEST_INDICATOR) == name:
        return name
    ending = f"#{_digest(name)}"
    return make_storable(name, LONGEST_INDICATOR - len(ending)) + ending


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]
