"""Which components a scan speaks of, where several share a host by port or by path."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple, Self

from nextprobe.formats.addresses import endpoint, network_keys, prefix_length
from nextprobe.formats.ports import PROTOCOLS, PortSet
from nextprobe.formats.sensors import PortScan, ScanResult
from nextprobe.scheduling.pools import Pool
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.matching import Directory, name_of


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
    """Matches in one pool. What fits the leased component is its alone."""

    def __init__(
        self,
        write: Write,
        pool: Pool,
        results: Iterable[ScanResult],
        covered: Collection[str],
        leased: int | None,
    ) -> None:
        addresses = chain(covered, *(result.addresses for result in results))
        self._directory = Directory(write.db, [pool.id], addresses, networks=False)
        self._pool, self._leased, self._fleet = pool, leased, write.fleet
        self._place = cache(self._read_place)
        # For each covered target, the components that a clean scan of it clears.
        self.targets = {target: self._target(target) for target in covered}
        self._scanned = {leased, *chain.from_iterable(self.targets.values())}
        self._networks: dict[str, list[int]] = defaultdict(list)
        for key in set(chain.from_iterable(self.targets.values())):
            if prefix_length(name := name_of(write.fleet.arms.address[key])) is not None:
                self._networks[name].append(key)
        self._lengths = {prefix_length(name) or 0 for name in self._networks}

    def host(self, result: ScanResult) -> list[int]:
        """The components of a scanned host. Among several, only those whose port was scanned."""
        hosts = self._hosts(result.addresses)
        on_host = next((keys for keys in hosts if self._leased in keys), hosts[0] if hosts else [])
        if len(on_host) > 1 and isinstance(result.outcome, PortScan):
            scanned = PortSet.parse(result.outcome.scanned)
            on_host = [key for key in on_host if _has_port(scanned, self._place(key).port)]
        return self._narrowed(on_host)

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
        named = self._fleet.key_of.get(address)
        found = [key for key in on_host if key == named or self._place(key) == place]
        if not found and len(on_host) == 1 and self._place(on_host[0]).overlaps(place):
            found = on_host
        return self._narrowed(found)

    def _covered_networks(self, addresses: Sequence[str]) -> Iterator[int]:
        for address in addresses:
            for network in network_keys(name_of(address), self._lengths):
                yield from self._networks.get(network, ())

    def _read_place(self, key: int) -> _Place:
        return _Place.of(self._fleet.arms.address[key])

    def _on_host(self, address: str) -> list[int]:
        return self._directory.exact(address).get(self._pool.id, [])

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


def _has_port(ports: PortSet, port: int | None) -> bool:
    return port is None or any((ports & PortSet.parse(port, each)).bits for each in PROTOCOLS)
