"""Starts and stops the demo."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any

from pydantic_settings import BaseSettings, PydanticBaseSettingsSource

from nextprobe.demo.analyst import close_old_findings
from nextprobe.demo.clock import DemoClock
from nextprobe.demo.estate import SLOT, ZONES
from nextprobe.demo.history import write_history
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
def running_demo() -> Iterator[Service]:
    """A service with a past and with probes at work. Its database is deleted on leaving."""
    today, clock = time.time() // SLOT * SLOT, DemoClock()
    world = World(today)
    with TemporaryDirectory(prefix="nextprobe-demo-") as folder:
        settings = _OwnSettings.load(database_url=f"sqlite:///{folder}/demo.db")
        with closing(Service(settings, clock, simulated=True)) as service:
            write_history(service.store, clock, world, today)
            clock.run_from(today)
            with _acting(service, _cast(world, today)):
                yield service


def _cast(world: World, today: float) -> list[Actor]:
    actors: list[Actor] = [close_old_findings]
    for zone in ZONES:
        probe = Probe(zone, world)
        actors += [probe.finish_checks, probe.start_checks]
    return [*actors, Sensor(world, today).send_alerts]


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
