"""Each row's id, address and other names, from the columns that the plan chose."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import filterfalse

from nextprobe.formats.addresses import host_of, is_ip_address
from nextprobe.formats.inventory.address_cells import (
    is_local,
    is_nameless,
    is_placeholder,
    split_addresses,
)
from nextprobe.formats.inventory.cells import PLACEHOLDERS
from nextprobe.formats.inventory.columns.headers import NETBOX, OWN_ID_HEADERS
from nextprobe.formats.inventory.columns.hints import Hint
from nextprobe.formats.inventory.columns.plan import Plan
from nextprobe.formats.inventory.columns.shapes import Column
from nextprobe.formats.inventory.ranges import is_range
from nextprobe.formats.inventory.results import Inventory, Remarks
from nextprobe.problems import InvalidInput

_OCTET = r"(?:1[0-9]{2}|2[0-4][0-9]|25[0-5]|[1-9]?[0-9])"
# Most cells are an IPv4 address or a name with a digit or a dot, and need no closer look.
_PLAIN = re.compile(
    rf"(?!0|255|169\.254){_OCTET}(?:\.{_OCTET}){{3}}"
    rf"|[A-Za-z][A-Za-z-]*+(?:[0-9]|\.[A-Za-z0-9]{{2}})[\w.-]*+"
)
_LEFT_OUT = "is no address, and was left out"


@dataclass
class Hosts:
    ids: list[str]
    """Empty for a row that names no host."""
    addresses: list[str]
    further: dict[int, list[str]]
    """By row, its other addresses and names."""
    non_addresses: set[str]
    notes: list[str]


def read_hosts(plan: Plan, source: Inventory) -> Hosts:
    reader = _Reader(plan, source)
    ids, column = reader.names(plan.fields["id"]), plan.fields.get("address")
    addresses = reader.addresses(column, remark=True) if column else [""] * len(ids)
    for spare in plan.spare_ids:
        if "" in ids:
            ids = _filled(ids, reader.names(spare))
    for spare in plan.spare_addresses:
        # An id that is a host name needs no stand-in, except in the exports of known tools.
        lacking = [
            at
            for at, cell in enumerate(addresses)
            if not cell and (plan.layout.name or not host_of(ids[at]))
        ]
        cells = reader.addresses(spare) if lacking else []
        for at in lacking:
            addresses[at] = cells[at]
    if "" in ids:
        ids = _filled(ids, addresses)
    for other in plan.other_names:
        for at, cell in enumerate(reader.addresses(other)):
            if cell and cell != ids[at] and cell != addresses[at]:
                reader.further[at].append(cell)
    if "" in ids and plan.fields["id"].key in OWN_ID_HEADERS:
        raise InvalidInput(f"{source.locate(ids.index(''), 'id')}: the id is empty")
    non_addresses = reader.dropped.union(*(c.table.cells(c.position) for c in plan.non_addresses))
    return Hosts(ids, addresses, reader.further, non_addresses, reader.remarks.notes())


class _Reader:
    """Gives a column's first value in each row, and collects the further ones."""

    def __init__(self, plan: Plan, source: Inventory) -> None:
        self._strips_every_mask = plan.layout is NETBOX
        self.remarks = Remarks(source)
        self.further: dict[int, list[str]] = defaultdict(list)
        self.dropped: set[str] = set()

    def names(self, column: Column) -> list[str]:
        if column.key in OWN_ID_HEADERS:
            return column.table.cells(column.position)
        if column.holds_ips:
            return self.addresses(column, as_id=True)
        cells = column.table.cells(column.position)
        nameless = set(filter(is_nameless, filterfalse(_PLAIN.fullmatch, cells)))
        return ["" if cell in nameless else cell for cell in cells] if nameless else cells

    def addresses(self, column: Column, remark: bool = False, as_id: bool = False) -> list[str]:
        cells = list(column.table.cells(column.position))
        odd = set(filterfalse(_PLAIN.fullmatch, cells)) - {""}
        read = {cell: self._read(cell, column, as_id) for cell in odd}
        for at, cell in enumerate(cells if odd else ()):
            if cell not in odd:
                continue
            found, problem = read[cell]
            cells[at] = found[0] if found else ""
            if len(found) > 1:
                self.further[at] += found[1:]
            if remark and not found:
                self.dropped.add(cell)
            if problem and (remark or as_id):
                self.remarks.add(at, cell, problem)
        return cells

    def _read(self, cell: str, column: Column, as_id: bool) -> tuple[list[str], str]:
        """A cell's addresses, and what to tell the user about it."""
        address, slash, mask = cell.partition("/")
        if slash and self._strips_every_mask and mask.isdecimal() and is_ip_address(address):
            return [address], ""
        if _stands_for_none(cell, column):
            return [], "" if cell in PLACEHOLDERS else _LEFT_OUT
        if is_range(cell) or (host_of(cell) and (as_id or not slash)):
            return [cell], ""
        if found := split_addresses(cell):
            is_whole = len(found) > 1 or found[0] in (cell, address)
            return found, "" if is_whole else "was cleaned to its address"
        if Hint.FURTHER in column.hints:
            return re.split(r"\s*[,;|]\s*", cell), ""
        if host_of(cell) or "*" in cell:
            return [cell], ""
        if Hint.IP in column.hints and column.holds_ips:
            return [], _LEFT_OUT
        return [cell], "is no host, URL or network, so no sensor's output matches it"


def _stands_for_none(cell: str, column: Column) -> bool:
    if not column.holds_ips:
        holds_names = column.hints & (Hint.NAME | Hint.HOST | Hint.DNS)
        return is_nameless(cell) if holds_names else is_placeholder(cell)
    # Among IP addresses, so does a word in any language, and what a host takes when DHCP fails.
    is_word = cell.isalpha() and not is_local(cell)
    is_self_assigned = cell.startswith("169.254.") and is_ip_address(cell)
    return is_placeholder(cell) or (Hint.IP in column.hints and (is_word or is_self_assigned))


def _filled(cells: list[str], spares: list[str]) -> list[str]:
    return [cell or spare for cell, spare in zip(cells, spares, strict=True)]
