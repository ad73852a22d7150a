"""The truth that the service cannot see: which hosts are compromised, and which are away."""

from random import Random

from nextprobe.demo.estate import ZONES, Zone, hosts_of
from nextprobe.scheduling.reports import State
from nextprobe.service.core.reports import Report
from nextprobe.units import DAY

_MEAN_TIME_OF_ADDED_HOSTS = 30 * DAY
_AWAY_BY_GROUP = {"databases": 1, "test": 2, "websites": 1, "laptops": 5}
_AWAY_FOR = 3 * DAY


class World:
    """A probe here is a draw of a random number: it opens no connection."""

    def __init__(self, today: float, seed: int = 0) -> None:
        self.random = Random(seed)
        hosts = [host for zone in ZONES for host in hosts_of(zone, self.random)]
        self.records = [host.record for host in hosts]
        self._mean_time = {host.record["id"]: host.mean_time for host in hosts}
        self._struck_at: dict[str, float] = {}
        self._away_since = today - _AWAY_FOR
        self._away = {
            record["id"]
            for group, size in _AWAY_BY_GROUP.items()
            for record in self.random.sample([r for r in self.records if r["group"] == group], size)
        }

    def probe(self, zone: Zone, component: str, now: float) -> Report:
        report = Report(1, component, State.HEALTHY.value, round(now, 6), sensor=zone.probe)
        if component in self._away and now >= self._away_since:
            return report._replace(state=State.INCONCLUSIVE.value, detail="The host did not answer")
        is_struck = self._struck_at.get(component, now) < now
        # Attacks have no memory, so the next one can be drawn afresh at every probe.
        mean_time = self._mean_time.get(component, _MEAN_TIME_OF_ADDED_HOSTS)
        self._struck_at[component] = now + self.random.expovariate(1 / mean_time)
        if is_struck:
            evidence = self.random.choice(zone.evidence)
            return report._replace(state=State.ABNORMAL.value, detail=evidence)
        return report
