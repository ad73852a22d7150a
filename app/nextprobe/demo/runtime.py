"""Starts and stops the demo."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any

from pydantic_settings import BaseSettings, PydanticBaseSettingsSource

from nextprobe.demo.analyst import review_findings
from nextprobe.demo.clock import DemoClock
from nextprobe.demo.estate import SLOT, ZONES
from nextprobe.demo.history import LENGTH, write_history
from nextprobe.demo.probes import Probe
from nextprobe.demo.sensor import Sensor
from nextprobe.demo.world import World
from nextprobe.problems import Problem
from nextprobe.service.core.write import Write
from nextprobe.service.runtime import Service
from nextprobe.settings import Settings

Actor = Callable[[Write], None]

_SECONDS_BETWEEN_TURNS = 1.0


class _OwnSettings(Settings):
    """Reads no environment variable, so that the demo can never open a real database."""

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        *sources: Any,
        **named_sources: Any,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return (init_settings,)


@contextmanager
def empty_service(clock: DemoClock) -> Iterator[Service]:
    """Its database is deleted on leaving."""
    with TemporaryDirectory(prefix="nextprobe-demo-") as folder:
        settings = _OwnSettings.load(database_url=f"sqlite:///{folder}/demo.db")
        with closing(Service(settings, clock, simulated=True)) as service:
            yield service


@contextmanager
def simulated_fleet(
    service: Service, clock: DemoClock, is_stopped: Callable[[], bool]
) -> Iterator[None]:
    """Gives the service a past, and keeps attackers, probes and an analyst at work."""
    today = time.time() // SLOT * SLOT
    world = World(today - LENGTH, today)
    sensor = Sensor(world, today - LENGTH)
    for _ in write_history(service.store, clock, world, sensor, today):
        if is_stopped():
            raise KeyboardInterrupt
    clock.run_from(today)

    actors: list[Actor] = [
        lambda write: sensor.send_alerts(write, world.attack_until(write.now)),
        lambda write: review_findings(write, world),
    ]
    for zone in ZONES:
        probe = Probe(zone, world)
        actors += [probe.finish_checks, probe.start_checks]
    with _acting(service, actors):
        yield


@contextmanager
def _acting(service: Service, actors: Sequence[Actor]) -> Iterator[None]:
    def take_turns() -> None:
        for actor in actors:
            with suppress(Problem):  # A visitor's change can get one refused. It tries again.
                service.writer.submit(actor).result()

    def keep_going() -> None:
        while not service.stopping.wait(_SECONDS_BETWEEN_TURNS):
            take_turns()

    take_turns()
    thread = threading.Thread(target=keep_going, name="demo", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        thread.join()
