"""A component's other names and addresses."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice, repeat

from nextprobe.problems import Conflict, InvalidInput, quoted
from nextprobe.schemas.components import MOST_ALIASES
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.matching import name_of, names_of
from nextprobe.storage import aliases as stored_aliases
from nextprobe.storage import matching
from nextprobe.storage.aliases import Alias, Aliases


def aliases_of(texts: Iterable[str]) -> Aliases:
    """One for each host or network, in the spelling that comes first."""
    by_name: dict[str, Alias] = {}
    for text in texts:
        name = name_of(text)
        by_name.setdefault(name, Alias(text, name, inferred=False))
    return tuple(by_name.values())


def inferred_aliases(texts_by_id: Mapping[str, Sequence[str]]) -> dict[str, Aliases]:
    texts = list(chain.from_iterable(texts_by_id.values()))
    aliases = map(Alias, texts, names_of(texts), repeat(True))
    return {
        name: tuple(islice(aliases, len(own)))[:MOST_ALIASES] for name, own in texts_by_id.items()
    }


def with_listed(old: Aliases, listed: Aliases) -> Aliases:
    """The list replaces them all. Importing an export does not make an inferred one permanent."""
    inferred = {alias.name for alias in old if alias.inferred}
    return tuple(alias._replace(inferred=alias.name in inferred) for alias in listed)


def with_inferred(old: Aliases, inferred: Aliases) -> Aliases:
    """A file's further addresses replace those of earlier files, and leave a person's alone.

    An address that a host has given up may be another's by now, whose scan must not clear it.
    """
    if not old or old == inferred:
        return inferred
    current, known = ({alias.name for alias in each} for each in (inferred, old))
    kept = [alias for alias in old if not alias.inferred or alias.name in current]
    return (*kept, *(alias for alias in inferred if alias.name not in known))[:MOST_ALIASES]


def add_alias(write: Write, caller: Caller, component_id: str, text: str) -> None:
    rows, pool = caller.component(write.fleet, component_id)
    row, alias = int(rows[0]), Alias(text, name_of(text), inferred=False)
    _require_unclaimed(write, row, alias)
    old = stored_aliases.load(write.db, [row]).get(row, ())
    new = tuple(({each.name: each for each in old} | {alias.name: alias}).values())
    if len(new) > MOST_ALIASES:
        raise InvalidInput(f"alias: a component has at most {MOST_ALIASES}; remove one first")
    if new != old:
        stored_aliases.replace(write.db, {row: new})
        write.audit(caller, "component.update", pool.name, component_id, aliases=texts_of(new))


def remove_alias(write: Write, caller: Caller, component_id: str, text: str) -> None:
    rows, pool = caller.component(write.fleet, component_id)
    row, name = int(rows[0]), name_of(text)
    old = stored_aliases.load(write.db, [row]).get(row, ())
    if (new := tuple(alias for alias in old if alias.name != name)) != old:
        stored_aliases.replace(write.db, {row: new})
        write.audit(caller, "component.update", pool.name, component_id, aliases=texts_of(new))


def texts_of(aliases: Aliases) -> list[str]:
    return [alias.text for alias in aliases]


def _require_unclaimed(write: Write, row: int, alias: Alias) -> None:
    """Refuse an alias that would never match, because another host of the pool has the name."""
    arms, names = write.fleet.arms, [alias.name]
    host = name_of(arms.address[row])
    for match in matching.by_own_name(write.db, names) + matching.by_alias(write.db, names):
        if match.pool == arms.pool[row] and match.host != host and not match.retired:
            raise Conflict(
                f"alias: {quoted(alias.text)} already names {quoted(arms.id[match.component])}, "
                "and a name that hosts share is no alias; remove it there first",
                type="alias-taken",
            )
