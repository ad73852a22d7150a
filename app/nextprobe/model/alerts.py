"""What an alert says about a compromise.

Suppose that a share of compromises is *loud*: they raise an alert soon. A host that raises false
alerts once in `T` also goes bad `rate * T` times in that time. So one alert on it carries the risk
that `loud * T` of unchecked time would, and time with no alert carries only `1 - loud` of its
usual risk. A quiet host's alert counts for much, and a noisy host's for little.

`T` is the alert's *span*. For each kind of alert, its *worth* takes the place of `loud`.
"""

import numpy as np

from nextprobe.model import candidates
from nextprobe.model.arrays import Floats, Mask

_WORTHS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.65, 1, 1.5, 2.5, 5, 10, 30, 100])
_WORTH_PRIOR = np.array([4, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0.7, 0.5, 0.3, 0.2])
# Never 1, or a host whose sensor does not see it would look safe for ever.
_LOUD_SHARES = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75])
_LOUD_PRIOR = np.array([8.0, 1, 1, 1, 1, 1, 1, 1])
_HITS_REMEMBERED = 150.0
# A host whose sensor has missed this many of its usual alerts is taken to be out of its sight.
_MISSED_WHEN_DEAF = 6.0

KIND = np.dtype(
    [
        ("checks", "<i8"),  # that followed an alert of this kind
        ("hits", "<i8"),
        ("expected", "<f8"),  # the hits that the same checks would have had with no alert
        ("fit", "<f8", len(_WORTHS)),
    ]
)
LOUDNESS = np.dtype([("fit", "<f8", len(_LOUD_SHARES))])


def span(alerts: Floats, time: Floats, cycle: float) -> Floats:
    """The usual time between a host's alerts, from their number in a stretch of time.

    `cycle`, the pool's usual time between checks, sets the guess for a host with no record.
    """
    return (time + 2 * cycle) / (alerts + 0.5)


def novelty(since_last: Floats, cycle: float) -> Floats:
    """How much an alert counts, so soon after the one before. A flood is little more than one."""
    return np.clip(np.nan_to_num(since_last, nan=np.inf) / (cycle / 10), 0, 1)


def is_heard(alerts: Floats, time: Floats, quiet: Floats) -> Mask:
    """Whether the host's sensor still seems to see it.

    The host raised `alerts` in `time`, and none in the last `quiet` seconds of that. It counts as
    out of sight once several alerts are missing at its usual pace.
    """
    return alerts * quiet <= _MISSED_WHEN_DEAF * np.maximum(time - quiet, quiet / 10)


def worth_lesson(load: Floats, alert_load: Floats, hit: Mask) -> candidates.Lesson:
    """Loads are expected attacks: in the time since the last check, and in the alerts' spans."""
    return candidates.lesson(
        -np.expm1(-load - _WORTHS[:, None] * alert_load), hit, _HITS_REMEMBERED
    )


def worth(fits: list[Floats]) -> float:
    """The worth of one kind of alert, from the fits of: all alerts, its sensor, severity and rule.

    Each level's result is the next one's prior, so a rule with few checks takes its sensor's worth.
    """
    weights = base = _WORTH_PRIOR / _WORTH_PRIOR.sum()
    for fit in fits:
        weights = candidates.posterior(0.9 * weights + 0.1 * base, fit)
    return candidates.median(_WORTHS, weights)


def loudness_lesson(load: Floats, alert_load: Floats, hit: Mask) -> candidates.Lesson:
    loud = _LOUD_SHARES[:, None]
    chances = -np.expm1(-(1 - loud) * load - loud * alert_load)
    return candidates.lesson(chances, hit, _HITS_REMEMBERED)


def loud_share(fit: Floats) -> float:
    return candidates.median(_LOUD_SHARES, candidates.posterior(_LOUD_PRIOR, fit))
