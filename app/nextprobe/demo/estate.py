"""A made-up company. Its names and addresses are reserved for examples (RFC 2606 and 5737)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any, NamedTuple

from nextprobe.schemas.pools import PoolSettings
from nextprobe.units import DAY, HOUR

SLOT = 4 * HOUR

_SITES = ("ams", "fra", "lon")


@dataclass(frozen=True)
class Group:
    name: str
    prefix: str
    size: int
    cost: float
    mean_days: float  # between compromises, for a typical member; the service is not told
    team: str
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Zone:
    pool: str
    settings: PoolSettings
    network: str
    probe: str
    evidence: tuple[str, ...]
    groups: tuple[Group, ...]


class Host(NamedTuple):
    record: dict[str, Any]
    mean_time: float


_DECOY = {"profile": {"kind": "exponential", "mean_time": "8h"}}

ZONES = (
    Zone(
        "default",
        PoolSettings(slot=SLOT, budget=30),
        "192.0.2",
        "integrity-check",
        (
            "/usr/sbin/sshd differs from its package",
            "A new cron job runs a script from /tmp",
            "An unknown key is in root's authorized_keys",
            "An unsigned kernel module is loaded",
        ),
        (
            Group("payments", "pay", 6, 100, 45, "finance", {"max_interval": "12h"}),
            Group("databases", "db", 14, 50, 90, "data", {"max_interval": "1d"}),
            Group("directory", "ldap", 4, 100, 150, "identity", {"max_interval": "12h"}),
            Group("applications", "app", 60, 10, 90, "product"),
            Group("build", "ci", 24, 10, 12, "platform"),
            Group("storage", "files", 30, 5, 180, "platform", {"max_interval": "2d"}),
            Group("test", "test", 96, 1, 120, "product"),
            Group("decoys", "decoy", 2, 0.1, 1 / 3, "security", _DECOY),
        ),
    ),
    Zone(
        "perimeter",
        PoolSettings(slot=SLOT, budget=16, max_interval=2 * DAY, repair="manual"),
        "203.0.113",
        "edge-scanner",
        (
            "Port 4444/tcp is open, and was not before",
            "A web shell answers under /uploads",
            "The TLS certificate was replaced by a self-signed one",
        ),
        (
            Group("gateways", "vpn", 6, 100, 40, "network"),
            Group("mail", "mx", 6, 25, 60, "network"),
            Group("apis", "api", 20, 25, 50, "product"),
            Group("websites", "www", 40, 5, 20, "marketing"),
        ),
    ),
    Zone(
        "workstations",
        PoolSettings(slot=SLOT, budget=12),
        "198.51.100",
        "endpoint-sweep",
        (
            "A browser extension reads saved passwords",
            "A scheduled task starts an encoded script",
            "The endpoint agent was switched off",
        ),
        (
            Group("administrators", "admin", 14, 25, 60, "it", {"max_interval": "3d"}),
            Group("laptops", "laptop", 170, 2, 90, "staff"),
        ),
    ),
)


def hosts_of(zone: Zone, random: Random) -> Iterator[Host]:
    """Members of a group are alike, but some are attacked several times as often as others."""
    addresses = (f"{zone.network}.{number}" for number in count(2))
    for group in zone.groups:
        for number in range(1, group.size + 1):
            site = random.choice(_SITES)
            record = {
                "id": f"{group.prefix}-{number:02}.{site}.example.com",
                "pool": zone.pool,
                "address": next(addresses),
                "cost": group.cost,
                "group": group.name,
                "labels": {"site": site, "team": group.team},
                **group.settings,
            }
            yield Host(record, group.mean_days * DAY * random.lognormvariate(0, 0.7))
