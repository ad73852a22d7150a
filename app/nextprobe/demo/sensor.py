"""A simulated network sensor. One of its rules follows real attacks, and one fires at random."""

from typing import NamedTuple

from nextprobe.demo.estate import ZONES, Host
from nextprobe.demo.world import World
from nextprobe.formats.sensors import Alert, Batch, Severity
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.sensors.alerts import record_alerts
from nextprobe.service.sensors.uploads import Upload
from nextprobe.units import HOUR


class _Rule(NamedTuple):
    severity: Severity
    title: str


_USEFUL = _Rule(Severity.HIGH, "Regular connections to a newly registered domain")
_USELESS = _Rule(Severity.MEDIUM, "Many failed logins from one address")
_SHARE_OF_ATTACKS_SEEN = 0.4
_MEAN_PAUSE_OF_NOISE = HOUR
_SHARE_OF_NOISE_FROM_THE_USEFUL = 0.1
_SHARE_UNKNOWN = 0.1
_UNKNOWN_HOSTS = [f"{zone.network}.{number}" for zone in ZONES for number in (251, 252)]
_CALLER = Caller("network-sensor", "sensor")
_UPLOAD = Upload("suricata")


class Sensor:
    def __init__(self, world: World, start: float) -> None:
        self._world = world
        self._next_noise_at = start

    def send_alerts(self, write: Write, struck: list[Host]) -> None:
        random = self._world.random
        raised = [
            (host.record["address"], _USEFUL)
            for host in struck
            if random.random() < _SHARE_OF_ATTACKS_SEEN
        ]
        while self._next_noise_at <= write.now:
            raised.append(self._noise())
            self._next_noise_at += random.expovariate(1 / _MEAN_PAUSE_OF_NOISE)
        alerts = [
            Alert(1, write.now, severity, (address,), f"{write.now} {address} {title}", title)
            for address, (severity, title) in raised
        ]
        if alerts:
            record_alerts(write, _CALLER, _UPLOAD, Batch(alerts))

    def _noise(self) -> tuple[str, _Rule]:
        random = self._world.random
        rule = _USEFUL if random.random() < _SHARE_OF_NOISE_FROM_THE_USEFUL else _USELESS
        if random.random() < _SHARE_UNKNOWN:
            return random.choice(_UNKNOWN_HOSTS), rule
        return random.choice(self._world.hosts).record["address"], rule
