"""Advice for the slips that people make, where it takes a further look at the service."""

import shlex
from difflib import get_close_matches
from typing import TYPE_CHECKING

from nextprobe.cli import words

if TYPE_CHECKING:
    from nextprobe.client import Client

_POOLS_NAMED = 5


def why_empty(client: "Client", name: str, advice: str = "Add `--pool {}`.") -> str | None:
    """Where the components are, or how to get some. None if this pool has any.

    A sensor's key may not list pools, so for it the answer is None too.
    """
    from nextprobe.client import AccessDenied

    try:
        filled = {pool.name: pool.components for pool in client.pools() if pool.components}
    except AccessDenied:
        return None
    if name in filled:
        return None
    if not filled:
        return f"The pool {name} has no components. Run `nextprobe import FILE`."
    largest = sorted(filled, key=lambda each: -filled[each])[:_POOLS_NAMED]
    where = ", ".join(f"{each} has {words.counted(filled[each], 'component')}" for each in largest)
    return f"The pool {name} is empty, but {where}. {advice.format(shlex.quote(largest[0]))}"


def near_match(name: str, names: list[str]) -> str | None:
    """The one that `name` may be a mistyping of."""
    folded = {each.casefold(): each for each in names}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.65)
    return folded[close[0]] if close else None
