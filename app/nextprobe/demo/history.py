"""Registers the fleet, and lives through its past weeks with the code that the service runs."""

from collections.abc import Iterator

from nextprobe.demo.analyst import review_findings
from nextprobe.demo.clock import DemoClock
from nextprobe.demo.estate import SLOT, ZONES
from nextprobe.demo.sensor import Sensor
from nextprobe.demo.world import World
from nextprobe.formats.inventory import Inventory
from nextprobe.scheduling.schedule import make_schedule
from nextprobe.service.admin.pools import put_pool
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.import_columns import Import, columns_of
from nextprobe.service.inventory.imports import upsert
from nextprobe.service.probing.observations import Submission, record_submissions
from nextprobe.units import DAY

LENGTH = 21 * DAY

_SLOTS = round(LENGTH / SLOT)
_SLOTS_BETWEEN_REVIEWS = 3
_CALLER = Caller("demo", "admin")


def write_history(
    store: Store, clock: DemoClock, world: World, sensor: Sensor, today: float
) -> Iterator[None]:
    """It yields after each slot, and ends at `today`, which is the start of one."""
    clock.hold(today - LENGTH)
    _register(store, world)
    for slot in range(1, _SLOTS + 1):
        clock.hold(today - (_SLOTS - slot) * SLOT)
        with store.write() as write:
            struck = world.attack_until(write.now)
            _probe_past_slot(write, world, everything=slot == 1)
        with store.write() as write:
            sensor.send_alerts(write, struck)
        if slot % _SLOTS_BETWEEN_REVIEWS == 0:
            with store.write() as write:
                review_findings(write, world)
        yield


def _register(store: Store, world: World) -> None:
    for zone in ZONES:
        with store.write() as write:
            put_pool(write, _CALLER, zone.pool, zone.settings, create=True)
    records = [host.record for host in world.hosts]
    with store.write() as write:
        upsert(write, _CALLER, Import(columns_of(Inventory("json", records))))


def _probe_past_slot(write: Write, world: World, *, everything: bool) -> None:
    """The slot that ends now. The first one is a baseline scan, which checks everything."""
    fleet, start, reports = write.fleet, write.now - SLOT, []
    for zone in ZONES:
        pool = fleet.pools[zone.pool]
        with write.lock:
            schedule = make_schedule(fleet, pool, start, None)
        ids = fleet.arms.id[fleet.members(pool) if everything else schedule.rows]
        for position, component in enumerate(ids):
            time = start + SLOT * (position + 0.5) / len(ids)
            reports.append(world.probe(zone, component, time))
    record_submissions(write, [Submission(_CALLER, reports)])
