"""Whether the machine that answered a scan is the component. An address can pass to another."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from nextprobe.formats.addresses import host_of, is_ip_address, match_key
from nextprobe.formats.sensors import HostScan

_MAC_LABEL = re.compile(r"mac(?:[\W_]*addr(?:ess(?:es)?)?)?", re.IGNORECASE)
_MAC = re.compile(r"[0-9a-f]{2}(?:[-:.]?[0-9a-f]{2}){5}")
_MAC_MARKS = re.compile(r"[-:.]")


class Identity(NamedTuple):
    id: str
    address: str
    labels: Mapping[str, str]
    is_called: Callable[[str], bool]
    """Whether a name is its id, its address or one of its aliases."""


def other_machine(scan: HostScan, component: Identity) -> str:
    """The sign that another machine answered, and the remedy if it is false. Empty for none."""
    if not component.labels and not scan.given_name:
        return ""
    own_host = match_key(component.address)
    has_ip = component.is_called(scan.ip)
    is_second_interface = has_ip and is_ip_address(own_host) and own_host != match_key(scan.ip)
    for label, value in component.labels.items():
        if _MAC_LABEL.fullmatch(label) and (known := _macs(value)) and (seen := _macs(scan.mac)):
            if seen & known:
                return ""
            if not is_second_interface:
                return _doubt(scan, f"has the MAC address {scan.mac}", f"correct the label {label}")

    if component.is_called(scan.given_name):
        return ""
    hostname = component.labels.get("hostname", "")
    if (given := scan.given_name) and not is_ip_address(given):
        names = [name for name in (component.id, component.address, hostname) if _is_fqdn(name)]
        if names and _split(given)[0] not in [_split(name)[0] for name in names]:
            return _doubt(scan, f"was scanned as {given}", "add that name to its aliases")
    # A reverse name can be stale, so it tells only against the one that was recorded earlier.
    (label, domain), (earlier, same_domain) = _split(scan.reverse_name), _split(hostname)
    is_renamed = bool(domain) and domain == same_domain and label != earlier
    if is_renamed and not component.is_called(scan.reverse_name):
        sign = f"has the reverse name {scan.reverse_name}, not {hostname}"
        return _doubt(scan, sign, "correct the label hostname")
    return ""


def _doubt(scan: HostScan, sign: str, remedy: str) -> str:
    return f"{scan.ip} {sign}, so it may be another machine; if it is this component, {remedy}"


def _macs(text: str) -> set[str]:
    return {_MAC_MARKS.sub("", mac) for mac in _MAC.findall(text.lower())}


def _is_fqdn(name: str) -> bool:
    host = host_of(name) or ""
    return "." in host and "/" not in host and not is_ip_address(host)


def _split(name: str) -> tuple[str, str]:
    """The first label of a name, and its domain."""
    label, _, domain = match_key(name).partition(".")
    return label, domain
