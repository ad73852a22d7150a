"""Tells a row's own machine from the others that it mentions: its hypervisor, and its user."""

import re

from nextprobe.formats.inventory.columns.hints import Hint, is_own, plain
from nextprobe.formats.inventory.columns.shapes import HOST_NAME, ONE_WORD, Column, Shape

_HYPERVISOR = re.compile(
    r"(?<![a-z])(?:v?esxi?|hyper-?v|hv|pve|proxmox|xen|xcp|kvm|ahv|vm-?host|compute)(?![a-z])"
)
_POWER_STATE = re.compile(r"powered ?(?:on|off)")
# Services run and stop too, so these words count only where several rows share a host.
_RUN_STATES = frozenset({"running", "stopped", "halted", "suspended", "shutoff", "shut off", "off"})
_FULL_NAME = re.compile(r"([^\W\d]+),? (?:[^\W\d]\.? )?([^\W\d]+(?:[-'][^\W\d]+)?)")
_GIVEN_NAMES = frozenset(
    "alex alice ana andrea anna anne bob carlos carol chris dan daniel dave david emma eva hans "  # noqa: SIM905
    "james jan jane jean john jose juan julia laura li lisa luis maria marie mark martin mary "
    "michael mike mohammed paul peter pierre priya robert sam sara sarah thomas tom wei".split()
)


def is_hypervisor(column: Column, names: Column, columns: list[Column]) -> bool:
    """Whether `column` holds the machines that those in `names` run on."""
    kind = column.hints & (Hint.HOST | Hint.MACHINE)
    if not kind or column.hints & (Hint.GUEST | Hint.DNS) or column.resembles(names):
        return False
    if names.hints & (Hint.IDENTITY | Hint.IP) or names.mostly(Shape.NUMBER | Shape.IP):
        return False
    is_shared, of_guests = column.variety_among(names) < 1, _lists_guests(columns)
    if sounds_like_hypervisors(column) and not sounds_like_hypervisors(names):
        return of_guests or is_shared or names.mostly(HOST_NAME)
    if lists_services(columns):
        return False
    if is_shared:
        return of_guests or any(
            Hint.HARDWARE in other.hints or not _RUN_STATES.isdisjoint(other.values)
            for other in columns
        )
    # `Host Name` and `Server IP` may be the guest's own. A bare `Host` beside its name is not.
    if column.hints & Hint.NAME or (kind is Hint.MACHINE and column.hints & Hint.IP):
        return False
    return of_guests and is_own(names.hints) and (kind is Hint.HOST or Hint.GUEST in names.hints)


def _lists_guests(columns: list[Column]) -> bool:
    return any(
        column.hints & (Hint.GUEST | Hint.VIRTUAL)
        or column.key == "cluster"
        or any(map(_POWER_STATE.fullmatch, column.values))
        for column in columns
    )


def lists_services(columns: list[Column]) -> bool:
    """Rows with a port are services, and several of those rightly share a host."""
    return any(column.hints == Hint.PORT for column in columns)


def holds_people(column: Column, columns: list[Column]) -> bool:
    """`Jane Doe` and `Web Server` have one shape, so a given name or a mail address must tell."""
    if column.mostly(Shape.MAIL):
        return True
    names = [match for cell in column.values if (match := _FULL_NAME.fullmatch(cell))]
    if not names or len(names) < 0.8 * len(column.values):
        return False
    words = {plain(word) for name in names for word in name.groups()}
    if not words.isdisjoint(_GIVEN_NAMES) or all("," in name[0] for name in names):
        return True
    accounts = (
        c
        for c in columns
        if c.mostly(Shape.MAIL) or (Hint.PERSON in c.hints and c.mostly(ONE_WORD))
    )
    return any(_has_surnames(column, other) for other in accounts)


def _has_surnames(names: Column, accounts: Column) -> bool:
    pairs = [pair for pair in zip(names.sample, accounts.sample, strict=True) if all(pair)]
    found = sum(plain(name.split()[-1]) in account.partition("@")[0] for name, account in pairs)
    return 2 * found > len(pairs)


def sounds_like_hypervisors(column: Column) -> bool:
    return 2 * sum(bool(_HYPERVISOR.search(cell)) for cell in column.values) > len(column.values)
