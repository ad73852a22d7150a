"""A simulated network sensor. Its alerts fall at random, and some name unknown hosts."""

from nextprobe.demo.estate import ZONES
from nextprobe.demo.world import World
from nextprobe.formats.sensors import Alert, Batch, Severity
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.sensors.alerts import record_alerts
from nextprobe.service.sensors.uploads import Upload
from nextprobe.units import HOUR, MINUTE

_CALLER = Caller("network-sensor", "sensor")
_DELIVERY = Upload("suricata")
_MEAN_PAUSE = 30 * MINUTE
_BACKLOG = 8 * HOUR
_SHARE_UNKNOWN = 0.4
_UNKNOWN_HOSTS = [f"{zone.network}.{number}" for zone in ZONES for number in (251, 252)]
_SIGNATURES = (
    (Severity.MEDIUM, "Many failed logins from one address"),
    (Severity.MEDIUM, "DNS queries with unusually long names"),
    (Severity.HIGH, "Regular connections to a newly registered domain"),
    (Severity.CRITICAL, "An interactive shell over an outbound connection"),
)


class Sensor:
    def __init__(self, world: World, today: float) -> None:
        self._world = world
        self._next_at = today - _BACKLOG

    def send_alerts(self, write: Write) -> None:
        alerts = []
        while self._next_at <= write.now:
            alerts.append(self._alert(self._next_at))
            self._next_at += self._world.random.expovariate(1 / _MEAN_PAUSE)
        if alerts:
            record_alerts(write, _CALLER, _DELIVERY, Batch(alerts))

    def _alert(self, time: float) -> Alert:
        random = self._world.random
        if random.random() < _SHARE_UNKNOWN:
            address = random.choice(_UNKNOWN_HOSTS)
        else:
            address = random.choice(self._world.records)["address"]
        severity, title = random.choice(_SIGNATURES)
        return Alert(1, time, severity, (address,), fingerprint=f"{time}", title=title)
