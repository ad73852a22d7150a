"""The truth that the service cannot see: which hosts are compromised, and which are away."""

import math
from collections import defaultdict
from dataclasses import dataclass
from random import Random

from nextprobe.demo.estate import FALSE_ALARM, ZONES, Host, Sign, Zone, hosts_of
from nextprobe.scheduling.reports import State
from nextprobe.service.core.reports import Report
from nextprobe.units import DAY

_AWAY_BY_GROUP = {"databases": 1, "test": 2, "websites": 1, "laptops": 5}
_AWAY_FOR = 3 * DAY
_MEAN_TIME_TO_FIX = 2 * DAY
_SHARE_OF_FALSE_ALARMS = 0.04


@dataclass
class _Compromise:
    sign: Sign
    began_at: float
    fixed_at: float = math.inf  # Nobody fixes it before a check has found it.


class World:
    """A probe here is a look at a dictionary: it opens no connection."""

    def __init__(self, start: float, today: float, seed: int = 0) -> None:
        self.random = Random(seed)
        self.hosts = [host for zone in ZONES for host in hosts_of(zone, self.random)]
        self._next_attacks = [start + self._pause(host) for host in self.hosts]
        self._compromises: dict[str, list[_Compromise]] = defaultdict(list)
        self._away_since = today - _AWAY_FOR
        self._away = {
            host.record["id"]
            for group, size in _AWAY_BY_GROUP.items()
            for host in self.random.sample(
                [each for each in self.hosts if each.record["group"] == group], size
            )
        }

    def attack_until(self, now: float) -> list[Host]:
        """Returns the hosts that were compromised since the call before."""
        struck = []
        for position, host in enumerate(self.hosts):
            while (time := self._next_attacks[position]) <= now:
                self._next_attacks[position] += self._pause(host)
                if self.random.random() < _SHARE_OF_FALSE_ALARMS:
                    sign = FALSE_ALARM
                else:
                    sign = self.random.choice(host.zone.signs).with_name(self.random)
                    struck.append(host)
                self._compromises[host.record["id"]].append(_Compromise(sign, time))
        return struck

    def is_fixed(self, component: str, now: float) -> bool:
        """Whether all that checks have found on it is gone."""
        return not any(now < each.fixed_at < math.inf for each in self._compromises[component])

    def probe(self, zone: Zone, component: str, now: float) -> Report:
        report = Report(1, component, State.HEALTHY.value, round(now, 6), sensor=zone.probe)
        if component in self._away and now >= self._away_since:
            return report._replace(state=State.INCONCLUSIVE.value, detail="The host did not answer")
        found = [c for c in self._compromises[component] if c.began_at <= now < c.fixed_at]
        if not found:
            return report
        fresh = [each for each in found if each.fixed_at == math.inf]
        for each in fresh:
            each.fixed_at = now + self.random.expovariate(1 / _MEAN_TIME_TO_FIX)
        return report._replace(
            state=State.ABNORMAL.value,
            # Each new indicator gets this as its evidence, so it has to describe them all.
            detail="; ".join(dict.fromkeys(each.sign.detail for each in fresh or found)),
            indicators=tuple(dict.fromkeys(each.sign.indicator for each in found)),
        )

    def _pause(self, host: Host) -> float:
        return self.random.expovariate(1 / host.mean_time)
