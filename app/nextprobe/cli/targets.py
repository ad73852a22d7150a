"""Addresses as lines of a scanner's target list, each of which names only its own component.

Nmap splits a line at spaces, expands `10.0.0.1-9`, `10.0.*.1` and `example.org/24`, and a
resolver reads `2130706433` and `0x7f.1` as IP addresses.
"""

import re

from nextprobe.formats.addresses import endpoint, is_ip_address, prefix_length

_NAME = re.compile(r"\w[\w-]*+(?:\.[\w-]++)*+")
_NUMERIC = re.compile(r"(?:0x[0-9a-f]*|[\d-]+)")
_ZONED = re.compile(r"[0-9A-Fa-f:]+%[\w.]+")


def host_of(address: str) -> str | None:
    """The one host or network that an address names, if it does."""
    if " " in address or not address.isprintable():
        return None
    host = endpoint(address).host
    if is_ip_address(host):
        return address if _ZONED.fullmatch(address) else host
    is_name = _NAME.fullmatch(host) and not _NUMERIC.fullmatch(host.rpartition(".")[2])
    return host if is_name or prefix_length(host) is not None else None


def target_of(address: str) -> str | None:
    """Like `host_of`, but a URL or a port is kept."""
    if (host := host_of(address)) is None:
        return None
    location = endpoint(address)
    if "://" in address or location.port is not None:
        return address
    return None if location.path else host
