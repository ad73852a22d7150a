"""A list with one host a line and no header."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.inventory.address_cells import is_local, unpadded
from nextprobe.formats.inventory.other_names import own_names
from nextprobe.formats.inventory.ranges import is_range
from nextprobe.formats.inventory.repeats import merge_repeats
from nextprobe.formats.inventory.results import Inventory, Remarks
from nextprobe.formats.inventory.rows import Rows
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables.table import trim
from nextprobe.problems import InvalidInput, quoted

_HOST = re.compile(r"(?:[\w*]|:[:0-9a-fA-F]|\[[^\]]*:)[^\s<>{}\"\x00-\x1f]*+")
_HOST_NAME = re.compile(r"[a-z][a-z0-9.-]*|[A-Za-z][A-Za-z0-9.-]*[0-9.-][A-Za-z0-9]*")
_COMMENT = re.compile(r"(?:^|\s)#")
_LEADING_ZERO = re.compile(r"[.\n]0[0-9]")
_LONGEST_ENTRY = 2000
_LINES_AT_ONCE = 500
_PLAIN_LINES = re.compile(r"(?:[A-Za-z0-9][A-Za-z0-9_.-]*+\n)++")
_RULE = re.compile(r"-{3,}|={3,}")


class NotOneHost(InvalidInput):
    """A line holds something else, so the file may be a table without a header."""


def read_host_list(
    lines: Iterable[str], notes: list[str], limits: Limits, first_number: int = 1
) -> Inventory:
    ids: list[str] = []
    addresses: list[str] = []
    numbers = array("q")  # A list would take five times the memory.
    further: dict[int, list[str]] = {}
    inventory = Inventory(
        "hosts", Rows({"id": ids, "address": addresses}), unit="line", numbers=numbers
    )
    remarks = Remarks(inventory)
    lines, next_number = iter(lines), first_number
    while block := list(islice(lines, _LINES_AT_ONCE)):
        block_numbers = range(next_number, next_number + len(block))
        next_number += len(block)
        if _are_plain(block):
            ids += block
            addresses += [""] * len(block)
            numbers.extend(block_numbers)
        else:
            for number, line in zip(block_numbers, block, strict=True):
                if entry := _entry(line, number):
                    address, name, *others = entry
                    if address:
                        further[len(ids)] = others
                    ids.append(name)
                    addresses.append(address)
                    numbers.append(number)
        if len(numbers) > limits.max_records:
            raise limits.too_many_records()
    if not numbers:
        raise InvalidInput("the file has no header and no hosts")
    if _LEADING_ZERO.search("\n".join(["", *ids])):
        for at, name in enumerate(ids):
            if (address := unpadded(name)) != name:
                addresses[at] = address
                remarks.add(at, name, "has leading zeros, and was read without them")
    firsts: dict[str, str] = {}
    for at, names in further.items():  # A second line for a name gives it a second address.
        names.append(addresses[at])
        addresses[at] = firsts.setdefault(ids[at], addresses[at])
    other_names, shared = own_names(ids, addresses, further)
    opening = f"There is no header, so each line is a host, starting with {quoted(ids[0])}."
    notes = [*notes, opening, *remarks.notes(), *shared]
    inventory = replace(inventory, notes=notes, other_names=other_names if further else None)
    return merge_repeats(inventory, must_agree=False)


def _are_plain(lines: list[str]) -> bool:
    """Whether each is one name or address. Most lists are, and one search shows it for many."""
    text = "\n".join(lines) + "\n"
    return text.count("\n") == len(lines) and bool(_PLAIN_LINES.fullmatch(text))


def _entry(line: str, number: int) -> list[str] | None:
    """The address, which may be empty, and the names. None for a line that names no host."""
    line = line.strip() if line.isascii() else trim(line)
    if "#" in line:
        line = _COMMENT.split(line, maxsplit=1)[0].rstrip()
    if _HOST.fullmatch(line) or is_range(line):
        return ["", line]
    if not line or _RULE.fullmatch(line):
        return None
    address, name, *_ = entry = _address_and_names(line, number)
    is_built_in = is_local(address) or name.startswith("ip6-") or name == "broadcasthost"
    return None if is_built_in else entry


def _address_and_names(line: str, number: int) -> list[str]:
    """A line of /etc/hosts, or a name and its address the other way round."""
    words = line.split()
    address, *names = words if is_ip_address(words[0]) else words[::-1]
    is_entry = names and len(line) <= _LONGEST_ENTRY and (words[0] == address or len(names) == 1)
    if is_entry and is_ip_address(address) and all(map(_HOST_NAME.fullmatch, names)):
        return [address, *names]
    raise NotOneHost(
        f"line {number}: {quoted(line)} is not one host, and no header names an id column "
        "(id, name, host, address, IP); add a header, or choose one with map=HEADER=id"
    )
