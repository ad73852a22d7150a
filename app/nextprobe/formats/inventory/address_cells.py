"""The addresses in a cell as people fill it in: lists, masks, remarks and placeholders."""

import re

from nextprobe.formats.addresses import is_ip_address, match_key, prefix_length

_NO_NAME = (
    r"[-\u2013\u2014?. ]*|#?n/a|null|[(<\[]?(?:none|unknown|not (?:set|available|assigned))[)>\]]?"
    r"|[(<]?(?:unnamed|no name)(?: [a-z]+)?[)>]?|unbekannt|inconnue?|desconocid[oa]"
)
_NAMELESS = re.compile(_NO_NAME, re.IGNORECASE)
_PLACEHOLDER = re.compile(
    rf"{_NO_NAME}|n\.?a\.?|tb[ad]|dhcp|dynamic|auto|unassigned|offline|\[\]|\{{\}}"
    r"|0\.0\.0\.0|::|255\.[0-9]+\.[0-9]+\.[0-9]+|(?:(?:[0-9]+|x+)\.){3}x+",
    re.IGNORECASE,
)
_REMARK = re.compile(r"\([^()]*\)")
_BETWEEN = re.compile(
    r"""[\s,;|"'{}]+|<br ?/?>|^\[(?![^\]]*\]:)|\]$|(?<=[0-9])/(?=[0-9]{1,3}\.)(?!255\.)"""
)
_PADDED = re.compile(r"(?=.*\b0[0-9])[0-9]{1,3}(?:\.[0-9]{1,3}){3}")
_WITH_PORT = re.compile(r"(?:[0-9.]+|\[.*\]):[0-9]+")
_DOTTED_NAME = re.compile(r"(?:[\w-]+\.)+[^\W\d][\w-]*\.?")
_THIS_LINK_ONLY = re.compile(
    r"127\.[0-9.]+$|169\.254\.[0-9.]+$|fe80:|ff0[0-9]:|::1$|localhost\b", re.I
)


def is_nameless(cell: str) -> bool:
    """Whether the cell stands for a missing name. A host may well be called `dhcp`."""
    return bool(_NAMELESS.fullmatch(cell))


def is_placeholder(cell: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(cell))


def is_local(address: str) -> bool:
    """Loopback, link-local and the like, which every host has and no sensor tells apart."""
    return bool(_THIS_LINK_ONLY.match(address))


def split_addresses(cell: str) -> list[str]:
    """The IP addresses and dotted names of a cell, with the best one to probe first.

    Empty if it is something else: prose that mentions an address is not one.
    """
    parts = [part for part in _BETWEEN.split(_REMARK.sub(" ", cell).strip()) if part]
    found = [address for part in parts if (address := _one_address(part))]
    if "-" in parts or 2 * len(found) < len(parts):
        return []
    usable = (address for address in dict.fromkeys(found) if not is_placeholder(address))
    return sorted(usable, key=lambda address: (is_local(address), address.count(":") > 1))


def unpadded(text: str) -> str:
    """192.0.2.10 for 192.000.002.010, which a scanner refuses or reads as octal."""
    if not _PADDED.fullmatch(text):
        return text
    return ".".join(str(int(part)) for part in text.split("."))


def _one_address(text: str) -> str | None:
    address, slash, mask = text.partition("/")
    address = unpadded(address)
    if is_ip_address(address.partition("%")[0]):
        if not slash:
            return address
        name = match_key(f"{address}/{mask}")
        is_masked_host = mask.replace(".", "").isdecimal() and prefix_length(name) is None
        return address if is_masked_host else f"{address}/{mask}"
    if _WITH_PORT.fullmatch(text):
        return text if is_ip_address(match_key(text)) else None
    return text if _DOTTED_NAME.fullmatch(text) else None
