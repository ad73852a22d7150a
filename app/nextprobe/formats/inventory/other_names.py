"""Which of a host's further addresses and names are its alone, and so can be aliases."""

import re
from collections.abc import Mapping, Sequence

from nextprobe.formats.addresses import is_ip_address, match_key
from nextprobe.formats.inventory.address_cells import is_local
from nextprobe.problems import quoted

_PLAIN_NAMES = re.compile(r"(?:[A-Za-z0-9_.-]{0,253}+(?<!\.)\n)*+")
_NAME = re.compile(r"(?![0-9]+$)\w[\w.-]{0,252}")


def match_keys(texts: list[str]) -> list[str]:
    """The `match_key` of each. One pass shows that most inventories need only lower case."""
    lines = "\n".join(texts) + "\n"
    if lines.count("\n") != len(texts) or not _PLAIN_NAMES.fullmatch(lines):
        return list(map(match_key, texts))
    return texts if (lower := lines.lower()) == lines else lower.splitlines()


def own_names(
    ids: list[str], addresses: list[str], further: Mapping[int, Sequence[str]]
) -> tuple[dict[str, list[str]], list[str]]:
    """By id, the further names that no other host has, and a note on the rest.

    `further` goes by the position in `ids`. An address may be empty.
    """
    if not further:
        return {}, []
    id_keys = match_keys(ids)
    hosts = [key or id_key for key, id_key in zip(match_keys(addresses), id_keys, strict=True)]
    entries = [(at, text) for at, texts in further.items() for text in texts if _names_a_host(text)]
    keys = match_keys([text for _, text in entries])
    # Components of one host, such as its URLs, do not take its names from each other.
    holder = dict(zip(id_keys, hosts, strict=True)) | dict(zip(hosts, hosts, strict=True))
    shared: set[str] = set()
    candidates: dict[tuple[str, str], str] = {}
    for (at, text), key in zip(entries, keys, strict=True):
        if key != id_keys[at] and key != hosts[at]:
            candidates.setdefault((ids[at], key), text)
            if holder.setdefault(key, hosts[at]) != hosts[at]:
                shared.add(key)
    kept: dict[str, list[str]] = {}
    for (name, key), text in candidates.items():
        if key not in shared:
            kept.setdefault(name, []).append(text)
    note = "Addresses and names that several hosts have are no aliases"
    return kept, [f"{note}: {len(shared):,}, such as {quoted(min(shared))}."] if shared else []


def _names_a_host(text: str) -> bool:
    is_host = _NAME.fullmatch(text) or (len(text) < 100 and is_ip_address(match_key(text)))
    return bool(is_host) and not is_local(text)
