"""Which components a scan speaks of, where several share a host by port or by path."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import NamedTuple, Self

from nextprobe.formats.addresses import endpoint
from nextprobe.formats.ports import PROTOCOLS, PortSet
from nextprobe.formats.sensors import PortScan, ScanResult
from nextprobe.scheduling.pools import Pool
from nextprobe.service.matching import Directory
from nextprobe.service.write import Write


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
    """Matches in one pool, and never to a network. What fits the leased component is its alone."""

    def __init__(
        self, write: Write, pool: Pool, addresses: Iterable[str], leased: int | None
    ) -> None:
        self._directory = Directory(write.db, [pool.id], addresses, networks=False)
        self._pool, self._leased, self._fleet = pool, leased, write.fleet
        self._place = cache(self._read_place)

    def target(self, address: str) -> list[int]:
        """The components that a clean scan of this id or address clears."""
        place, on_host = _Place.of(address), self._on_host(address)
        named = self._fleet.key_of.get(address)
        found = [key for key in on_host if key == named or self._place(key) == place]
        if not found and len(on_host) == 1 and self._place(on_host[0]).overlaps(place):
            found = on_host
        return self._narrowed(found)

    def host(self, result: ScanResult) -> list[int]:
        """The components of a scanned host. Among several, those whose port was left out go."""
        hosts = self._hosts(result.addresses)
        on_host = next((keys for keys in hosts if self._leased in keys), hosts[0] if hosts else [])
        if len(on_host) > 1 and isinstance(result.outcome, PortScan):
            scanned = PortSet.parse(result.outcome.scanned)
            on_host = [key for key in on_host if _has_port(scanned, self._place(key).port)]
        return self._narrowed(on_host)

    def finding(self, addresses: Sequence[str], scanned: Collection[int]) -> list[int]:
        """The components where a finding lies. `scanned` are those known to have been targets."""
        if not (hosts := self._hosts(addresses)):
            return []
        places = list(map(_Place.of, addresses))
        owners = self._deepest(hosts[0], places) or self._inside(hosts[0], places)
        if not any(key in scanned for key in owners):
            # Some target's scan found it, and that target must not pass for clean.
            targets = list({key: None for keys in hosts for key in keys if key in scanned})
            owners += self._deepest(targets, places) if owners else targets
        return self._narrowed(owners or (hosts[0] if len(hosts[0]) == 1 else []))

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
