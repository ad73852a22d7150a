"""Learns each component's attack rate from its probes. Times are seconds, rates per second."""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np

from nextprobe.model.arrays import Floats, Mask
from nextprobe.model.evidence import (
    AT_RISK,
    EVER_CLEAN,
    EVIDENCE_SIZE,
    HITS,
    USUAL_WAIT,
    Evidence,
    add_probe,
)
from nextprobe.model.prior import (
    CYCLE,
    DEFAULT_SPREAD,
    MEAN,
    PRIOR_SIZE,
    VARIANCES,
    default_prior,
    fit_prior,
    forecast,
    posterior_rate,
)

__all__ = [
    "EVIDENCE_SIZE",
    "PRIOR_SIZE",
    "add_probe",
    "default_prior",
    "disagreement",
    "fit_prior",
    "mean_time_interval",
    "rates",
]

# A learned rate is capped at this many attacks between two of the component's probes. An index
# never exceeds cost over rate, so a higher rate could keep a component out of the schedule for
# good, with no probe to correct it. Up to about 3.3, its index still gets back to the value at
# which it was last probed.
HIGHEST_LOAD = 2.5
_EXCEPTION_SIGMAS = 3.5
_FALSE_ALARM = 0.001
_CHUNK = 4096  # keeps temporaries in the CPU's cache


def rates(evidence: Evidence, prior: Floats, factors: Floats, first_guess: Floats) -> Floats:
    """The hazard to rank each component by.

    It starts from its `first_guess`, a rate. Where that is NaN, it starts from the prior's mean
    times its labels' factor.
    """
    result = np.empty(len(evidence))
    for start in range(0, len(evidence), _CHUNK):
        rows = slice(start, start + _CHUNK)
        seen = evidence[rows].T.astype(np.float64, order="C")
        centre, variances = _starting_point(seen, prior, factors[rows], first_guess[rows])
        rate = forecast(centre, variances, seen[HITS], seen[AT_RISK])
        # If every probe was a hit, its usual wait says nothing, so the pool's cycle stands in.
        only_hits = (seen[USUAL_WAIT] > 0) & (seen[EVER_CLEAN] == 0)
        wait = np.maximum(seen[USUAL_WAIT], only_hits * prior[CYCLE])
        result[rows] = rate / np.maximum(rate * wait / HIGHEST_LOAD, 1)
    return result


def mean_time_interval(
    evidence: Evidence, prior: Floats, factor: float, first_guess: float
) -> tuple[float, float, float]:
    """The mean time to compromise, and the ends of an approximate 90% interval."""
    seen = evidence.astype(np.float64)
    rate, variances = _starting_point(seen, prior, np.array([factor]), np.array([first_guess]))
    log_variance = 0.0
    for variance, hits, at_risk in zip(variances, seen[HITS], seen[AT_RISK], strict=True):
        before, rate = rate, posterior_rate(rate, variance, hits, at_risk)
        # Where almost every probe is a hit, each says little about how fast the rate is.
        half_load = min(max(rate.item() * seen[USUAL_WAIT] / 2, 1e-6), 50.0)
        worth = (half_load / math.sinh(half_load)) ** 2
        sharpening = (variance * worth * hits) ** 2 + 1 + 2 * variance * worth * before * at_risk
        log_variance += math.log1p((variance / np.sqrt(sharpening)).item())
    mean_time = 1 / rate.item()
    median = mean_time * math.exp(log_variance / 2)
    factor = math.exp(NormalDist().inv_cdf(0.95) * math.sqrt(log_variance))
    return mean_time, min(median / factor, mean_time), median * factor


def disagreement(probabilities: Floats, hits: Mask) -> Literal["more_often", "less_often"] | None:
    """Whether probes hit more or less often than a profile predicted, beyond reasonable doubt.

    By Hoeffding's bound, a true profile gets either verdict less than once in 1,000 tries.
    """
    count = len(hits)
    if count < 2:
        return None
    predicted = min(max(float(np.mean(probabilities)), 1e-9), 1 - 1e-9)
    excess = np.count_nonzero(hits) - count * predicted
    if abs(excess) <= 1:
        return None
    # One result is forgiven, so that a single impossible report decides nothing.
    seen = predicted + (excess - math.copysign(1, excess)) / count
    divergence = seen * math.log(seen / predicted)
    divergence += (1 - seen) * math.log((1 - seen) / (1 - predicted))
    if count * divergence < -math.log(_FALSE_ALARM):
        return None
    return "more_often" if excess > 0 else "less_often"


def _starting_point(
    seen: Floats, prior: Floats, factors: Floats, first_guess: Floats
) -> tuple[Floats, Floats]:
    """Each rate before any evidence, and its variances. `seen` is the evidence, transposed."""
    guessed = ~np.isnan(first_guess)
    centre = np.where(guessed, first_guess, prior[MEAN] * factors)
    hits, expected = seen[HITS.start], centre * seen[AT_RISK.start]
    # A pool of alike components has a narrow prior. It is widened for a component with a guessed
    # rate, or whose hits are far from those expected. A count's square root has a deviation of 1/2.
    sigmas = 2 * np.abs(np.sqrt(hits) - np.sqrt(expected))
    exception = np.minimum(sigmas - _EXCEPTION_SIGMAS, 1) * np.maximum(hits / (expected + 1), 1)
    variances = np.repeat(prior[VARIANCES, None], len(centre), axis=1)
    variances[0] = np.maximum(variances[0], np.maximum(guessed, exception) * DEFAULT_SPREAD)
    return centre, variances
