"""Finds where one surface, as `surface.py` lists it, breaks a program written for another."""

import math

STEP = " > "
LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaks(released, today):
    found = []
    for name, old in released.items():
        if name in today:
            found += [f"{name}: {cause}" for cause in _narrowings(old, today[name])]
        elif _parent(name) in today or _parent(name) not in released:
            found.append(f"{name}: is gone")
    for name, new in today.items():
        is_demand = "takes" in new and new.get("required")
        if is_demand and name not in released and _parent(name) in released:
            found.append(f"{name}: is new, and required")
    return found


def _parent(name):
    return name.rpartition(STEP)[0]


def _narrowings(old, new):
    for value in old.get("takes", ()):
        if not _covers(new["takes"], value):
            yield f"does not take {value}"
    for value in new.get("gives", ()):
        if not _covers(old["gives"], value):
            yield f"can give {value}"
    if "takes" in old and new.get("required") and not old.get("required"):
        yield "is required"
    if "gives" in old and old.get("required") and not new.get("required"):
        yield "can be absent"
    for fact in ("default", "position", "value"):
        if fact in old and new.get(fact) != old[fact]:
            yield f"{fact} is {new.get(fact)}, not {old[fact]}"
    for limit in LOWER_LIMITS:
        if new.get(limit, -math.inf) > old.get(limit, -math.inf):
            yield f"{limit} rose to {new[limit]}"
    for limit in UPPER_LIMITS:
        if new.get(limit, math.inf) < old.get(limit, math.inf):
            yield f"{limit} fell to {new[limit]}"


def _covers(types, value):
    wider = "string" if value.startswith('"') else "number" if value == "integer" else value
    return bool({value, wider, "any"} & set(types))
