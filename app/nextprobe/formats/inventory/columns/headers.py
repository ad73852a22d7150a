"""The headers that name each field outright, in plain tables and in other tools' exports."""

from dataclasses import dataclass

from nextprobe.formats.inventory.columns.hints import NAMING, Hint, hints_of, is_own
from nextprobe.formats.inventory.export import EXPORT_HEADER
from nextprobe.formats.tables import header_key

PROFILE_PARTS = ("kind", "q", "step", "mean_time", "scale", "shape")
FIELDS = (*EXPORT_HEADER, *PROFILE_PARTS)


def _keys(headers: str) -> tuple[str, ...]:
    return tuple(map(header_key, headers.split(",")))


# A file with one of these was written for nextprobe, so its ids are taken as they are.
OWN_ID_HEADERS = _keys("id, component, component id")
COST_HEADERS = _keys("cost, criticality, asset criticality, business criticality, importance")
SETTING_HEADERS = {
    name: header_key(name) for name in FIELDS if name not in ("id", "address", "cost")
}

_HOST_NAMES = _keys("hostname, host, FQDN, DNS name")
IP_HEADERS = _keys(
    "IP address, IP, IP addr, primary IP, IPv4 address, IPv4, primary IPv4, "
    "IPv6 address, IPv6, primary IPv6"
)
_LOCATORS = _keys("URL, target, CIDR, prefix, subnet")
_NAMES = _keys("asset name, device name, server name, computer name, asset, device, server")
_LIST_TITLES = _keys("hosts, hostnames, servers, targets, assets, IPs, IP addresses, addresses")

_ADDRESSES = ("address", *IP_HEADERS, *_keys("FQDN, DNS name, hostname, host, URL"))


@dataclass(frozen=True, slots=True)
class Layout:
    """How one kind of table is read. Headers are keys, in order of preference."""

    name: str | None
    ids: tuple[str, ...]
    addresses: tuple[str, ...]
    host_labels: frozenset[str] | None = None
    """In a scanner's export, the only columns that describe the host and not a finding."""

    @property
    def lists_findings(self) -> bool:
        return self.host_labels is not None


PLAIN = Layout(
    None,
    ids=(
        *OWN_ID_HEADERS,
        "name",
        *_HOST_NAMES,
        *_NAMES,
        "address",
        *IP_HEADERS,
        *_LOCATORS,
        *_keys("asset id"),
        *_LIST_TITLES,
    ),
    addresses=_ADDRESSES,
)
NETBOX = Layout("netbox", ids=("name", *IP_HEADERS, "prefix"), addresses=IP_HEADERS)

_SCANNED_HOST_LABELS = frozenset(
    _keys(
        "hostname, FQDN, DNS name, NetBIOS, NetBIOS name, OS, operating system, MAC address, "
        "system type, repository, asset UUID, asset.id, asset.host_name, asset.display_fqdn, "
        "asset.display_mac_address, asset.netbios_name, asset.operating_system, "
        "asset.operating_systems, asset.system_type, asset.network.name, asset.tags"
    )
)
_TENABLE_ADDRESSES = _keys(
    "IP address, asset.display_ipv4_address, asset.display_ipv6_address, asset.ipv4_addresses"
)
_TENABLE_IDS = (*_keys("host, asset.name, asset.host_name"), *_TENABLE_ADDRESSES)
NESSUS = Layout("nessus", ("host",), (), _SCANNED_HOST_LABELS)
TENABLE = Layout("tenable", _TENABLE_IDS, _TENABLE_ADDRESSES, _SCANNED_HOST_LABELS)
OPENVAS = Layout("openvas", ("ip",), (), _SCANNED_HOST_LABELS)

IDENTIFYING = frozenset((*PLAIN.ids, *TENABLE.ids))
RECOGNISED = IDENTIFYING.union(COST_HEADERS, SETTING_HEADERS.values())

_PLUGIN_COLUMNS = frozenset(_keys("plugin ID, plugin name, plugin output, synopsis"))
_ASSET_COLUMNS = frozenset(_TENABLE_ADDRESSES[1:])
_OPENVAS_COLUMNS = frozenset(_keys("NVT name, NVT OID, port protocol"))
_NETBOX_COLUMNS = frozenset(
    _keys(
        "status, tenant, tenant group, site, site group, location, rack, role, manufacturer, "
        "type, platform, cluster, VRF, VLAN, assigned, IP address, primary IP, last updated"
    )
)


def resembles_header(cell: str) -> bool:
    """`Rechnername` and `Adresse IP` do. `vm-1` and `dns` are more likely hosts."""
    hints = hints_of(cell)
    is_like_a_host = (
        cell.isascii() and cell.islower() and " " not in cell and hints.value.bit_count() == 1
    ) or cell[-1].isdecimal()
    return (
        is_own(hints)
        and bool(hints & (NAMING | Hint.IP | Hint.ADDRESS))
        and not is_like_a_host
        and "." not in cell
    )


def detect_layout(keys: frozenset[str], id_cells: list[str]) -> Layout:
    """`id_cells` is the column headed ID, which in NetBox holds row numbers."""
    if keys & _ASSET_COLUMNS or (keys & _PLUGIN_COLUMNS and "ipaddress" in keys):
        return TENABLE
    if keys & _PLUGIN_COLUMNS and "host" in keys:
        return NESSUS
    if keys & _OPENVAS_COLUMNS and "ip" in keys:
        return OPENVAS
    if keys.isdisjoint(NETBOX.ids) or keys & {"address", "hostname", "host"}:
        return PLAIN
    signs = len(keys & _NETBOX_COLUMNS)
    if "id" in keys:
        is_numbered = all(cell.removesuffix(".0").isdecimal() for cell in id_cells if cell)
        return NETBOX if signs >= 2 and is_numbered else PLAIN
    return NETBOX if signs >= 4 and keys & {"tenant", "rack", "vrf", "cluster"} else PLAIN
