"""Simulated probes, which take leases and report as real ones do."""

from typing import NamedTuple

from nextprobe.demo.estate import SLOT, Zone
from nextprobe.demo.world import World
from nextprobe.schemas.schedule import GrantedLease, LeaseRequest
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.probing.leases import lease
from nextprobe.service.probing.observations import Submission, record_submissions


class _Check(NamedTuple):
    granted: GrantedLease
    ends_at: float


class Probe:
    """Leases a pool's budget as a slot starts, and works through it during the slot."""

    def __init__(self, zone: Zone, world: World) -> None:
        self._zone, self._world = zone, world
        self._caller = Caller(zone.probe, "sensor")
        self._running: list[_Check] = []

    def start_checks(self, write: Write) -> None:
        if (pool := write.fleet.pools.get(self._zone.pool)) is None:
            return  # A visitor has deleted it.
        request = LeaseRequest(pool=pool.name, count=max(pool.budget, 1), ttl=2 * SLOT)
        self._running += [
            _Check(granted, write.now + SLOT * self._world.random.random())
            for granted in lease(write, self._caller, request).items
        ]

    def finish_checks(self, write: Write) -> None:
        reports = [
            self._world.probe(self._zone, granted.component, write.now)._replace(
                lease=granted.lease
            )
            for granted, ends_at in self._running
            if ends_at <= write.now
        ]
        self._running = [check for check in self._running if check.ends_at > write.now]
        record_submissions(write, [Submission(self._caller, reports)])
