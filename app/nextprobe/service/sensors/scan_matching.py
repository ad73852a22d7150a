"""Which components a scan speaks of, where several share a host by port or by path."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple, Self

from nextprobe.formats.addresses import (
    endpoint,
    is_ip_address,
    is_tcp_url,
    network_keys,
    prefix_length,
)
from nextprobe.formats.ports import PROTOCOLS, PortSet, port_set
from nextprobe.formats.sensors import Hit, HostScan
from nextprobe.scheduling.pools import Pool
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.matching import Directory, name_of

_WEB_PORTS = (80, 443)
_PLACES_KEPT = 16_384


class _Place(NamedTuple):
    """A part of a host. With no port and no path, it is the whole."""

    port: int | None
    path: str

    @classmethod
    def of(cls, address: str) -> Self:
        return cls(*endpoint(address)[1:])

    @property
    def depth(self) -> tuple[int, bool]:
        return len(self.path), self.port is not None

    def holds(self, other: Self) -> bool:
        return self.port in (None, other.port) and self._leads_to(other)

    def overlaps(self, other: Self) -> bool:
        same_port = self.port is None or other.port in (None, self.port)
        return same_port and (self._leads_to(other) or other._leads_to(self))

    def _leads_to(self, other: Self) -> bool:
        rest = other.path[len(self.path) :]
        return other.path.startswith(self.path) and rest[:1] in ("", "/", "?", "&")


class ScanMatcher:
    """Matches in one pool. A result that fits the leased component goes to no other."""

    def __init__(
        self,
        write: Write,
        pool: Pool,
        results: Iterable[Hit | HostScan],
        covered: Collection[str],
        leased: int | None,
    ) -> None:
        addresses = chain(covered, *(result.addresses for result in results))
        # A scan that was running when its component was retired still delivers its result.
        keep = [] if leased is None else [leased]
        self._directory = Directory(write.db, [pool.id], addresses, networks=False, keep=keep)
        self._pool, self._leased, self._fleet = pool, leased, write.fleet
        self._place_of = lru_cache(_PLACES_KEPT)(_Place.of)
        # For each covered target, the components that a clean scan of it clears.
        self.targets = {target: self._target(target) for target in covered}
        self._scanned = {leased, *chain.from_iterable(self.targets.values())}
        self._networks: dict[str, list[int]] = defaultdict(list)
        for key in set(chain.from_iterable(self.targets.values())):
            if prefix_length(name := name_of(write.fleet.arms.address[key])) is not None:
                self._networks[name].append(key)
        self._lengths = {prefix_length(name) or 0 for name in self._networks}

    def host(self, scan: HostScan) -> list[int]:
        """The components of a scanned host. Among several, only those whose port was scanned."""
        # A reverse name can be stale, and then the component is known to be elsewhere.
        by_reverse_name = [
            key for key in self._on_host(scan.reverse_name) if not self._is_elsewhere(key, scan.ip)
        ]
        found = (self._on_host(scan.given_name), self._on_host(scan.ip), by_reverse_name)
        if self._leased is not None and any(self._leased in keys for keys in found):
            return [self._leased]
        on_host = next(filter(None, found), [])
        if len(on_host) > 1 and (seen := scan.scanned | port_set(scan.open)):
            ports = {key: own_port(self._fleet.arms.address[key]) for key in on_host}
            return [key for key, port in ports.items() if not port or port & seen] or on_host
        return on_host

    def is_called(self, key: int, name: str) -> bool:
        """Whether a name of the scan's is the component's id, its address or one of its aliases."""
        return key in self._on_host(name)

    def finding(self, addresses: Sequence[str]) -> list[int]:
        """The components where a finding lies."""
        hosts, places = self._hosts(addresses), list(map(_Place.of, addresses))
        on_host = hosts[0] if hosts else []
        owners = self._deepest(on_host, places) or self._inside(on_host, places)
        if self._scanned.isdisjoint(owners):
            # Some target's scan found it, and that target must not pass for clean.
            targets = list({key: None for keys in hosts for key in keys if key in self._scanned})
            owners += self._deepest(targets, places) if owners else targets
        if not owners and len(on_host) == 1:
            owners = on_host
        return list({*self._narrowed(owners), *self._covered_networks(addresses)})

    def _target(self, address: str) -> list[int]:
        place, on_host = _Place.of(address), self._on_host(address)
        named = self._fleet.find(address)
        found = [key for key in on_host if key == named or self._place(key) == place]
        if not found and len(on_host) == 1:
            # Given a host alone, Nuclei looks for a web server on the usual ports only.
            only = self._place(on_host[0])
            is_tried = place.port is not None or only.port in (None, *_WEB_PORTS)
            found = on_host if is_tried and only.overlaps(place) else []
        return self._narrowed(found)

    def _covered_networks(self, addresses: Sequence[str]) -> Iterator[int]:
        for address in addresses:
            for network in network_keys(name_of(address), self._lengths):
                yield from self._networks.get(network, ())

    def _is_elsewhere(self, key: int, ip: str) -> bool:
        """Whether the component has another IP address of the same version."""
        own = name_of(self._fleet.arms.address[key])
        return is_ip_address(own) and (":" in own) == (":" in ip) and own != name_of(ip)

    def _place(self, key: int) -> _Place:
        return self._place_of(self._fleet.arms.address[key])

    def _on_host(self, address: str) -> list[int]:
        return self._directory.exact(address).get(self._pool.id, []) if address else []

    def _hosts(self, addresses: Sequence[str]) -> list[list[int]]:
        return list(filter(None, map(self._on_host, addresses)))

    def _deepest(self, keys: list[int], places: list[_Place]) -> list[int]:
        """The most specific of the components that hold any of these places."""
        holders = [key for key in keys if any(map(self._place(key).holds, places))]
        depth = max((self._place(key).depth for key in holders), default=None)
        return [key for key in holders if self._place(key).depth == depth]

    def _inside(self, keys: list[int], places: list[_Place]) -> list[int]:
        return [key for key in keys if all(place.holds(self._place(key)) for place in places)]

    def _narrowed(self, keys: list[int]) -> list[int]:
        return [self._leased] if self._leased is not None and self._leased in keys else keys


def own_port(address: str) -> PortSet:
    """The port in a component's address, in each protocol that it may have. Empty if none."""
    if (port := endpoint(address).port) is None:
        return PortSet()
    protocols = ("tcp",) if is_tcp_url(address) else PROTOCOLS
    return port_set(",".join(f"{port}/{protocol}" for protocol in protocols))
