"""A pool's prior: how rates differ among its components, and how they move over time.

A rate starts at the pool's mean. Each memory in turn, longest first, moves it toward what that
memory saw, as far as the memory's *variance* allows. The first variance is the spread among
components; the others are drift and bursts, and fall to zero where rates hold still.
"""

import math

import numpy as np

from nextprobe.model.arrays import Floats
from nextprobe.model.evidence import AT_RISK, HITS, MEMORIES, Evidence, split_last_probe

# These columns are stored: do not move them.
MEAN = 0
CYCLE = 1  # the time that one round of all components takes
VARIANCES = slice(2, 2 + MEMORIES)  # relative to the square of the rate
# What forecasts have shown of each variance so far: a Gaussian likelihood, in natural form.
_INFORMATION = slice(2 + MEMORIES, 2 + 2 * MEMORIES)
_PULL = slice(2 + 2 * MEMORIES, 2 + 3 * MEMORIES)
PRIOR_SIZE = 2 + 3 * MEMORIES

FIRST_GUESS = 365 * 86400.0  # the mean time to compromise, until checks show another
DEFAULT_SPREAD = 1.0
_DEFAULT_DRIFT = 0.02
_LOWEST = np.array([0.01] + [0.0] * (MEMORIES - 1))
_HIGHEST = np.array([30.0] + [4.0] * (MEMORIES - 1))
# How firmly a pool holds to the default: precisions of the log mean, and of the variances.
_MEAN_PRECISION = 0.5
_SPREAD_PRECISION = 2.0
_DRIFT_PRECISION = 20.0
_HITS_REMEMBERED = 2000.0


def default_prior(cycle: float, mean_time: float = FIRST_GUESS) -> Floats:
    """The prior before any fit. `cycle` is the time that a round of all components takes."""
    prior = np.zeros(PRIOR_SIZE)
    prior[CYCLE], prior[MEAN] = cycle, 1 / mean_time
    prior[VARIANCES] = [DEFAULT_SPREAD] + [_DEFAULT_DRIFT] * (MEMORIES - 1)
    return prior


def posterior_rate(rate: Floats, variance: Floats, hits: Floats, at_risk: Floats) -> Floats:
    """The posterior mean under an inverse Gaussian prior, whose tail is heavy like a log-normal's.

    The ratio of Bessel functions in it is replaced by its bound (Amos, 1974), which is exact for no
    hits. What is left needs only operations that every processor rounds alike.
    """
    pull = variance * hits
    damping = 1 + 2 * variance * rate * at_risk
    posterior: Floats = rate * (pull + np.sqrt(pull * pull + damping)) / damping
    return posterior


def forecast(rate: Floats, variances: Floats, hits: Floats, at_risk: Floats) -> Floats:
    """The rate after every memory has had its say. The first axis runs over the memories."""
    for memory in zip(variances, hits, at_risk, strict=True):
        rate = posterior_rate(rate, *memory)
    return rate


def fit_prior(
    evidence: Evidence, parent: Floats, previous: Floats | None, recent: Evidence | None = None
) -> Floats:
    """The prior that explains a sample of a pool, shrunk to `parent`, the default.

    `recent` is the evidence of components probed since `previous` was fitted; by default, all.
    """
    prior = np.zeros(PRIOR_SIZE) if previous is None else previous.copy()
    prior[CYCLE] = parent[CYCLE]
    anchor = parent[VARIANCES].copy()
    prior[MEAN], anchor[0] = _mean_and_spread(evidence, parent[MEAN], anchor[0])
    _fit_variances(prior, anchor, evidence if recent is None else recent)
    return prior


def _mean_and_spread(
    evidence: Evidence, parent_mean: float, parent_spread: float
) -> tuple[float, float]:
    """Weighted moments of the longest memory, as in Bühlmann-Straub credibility."""
    hits = evidence[:, HITS.start].astype(np.float64)
    at_risk = evidence[:, AT_RISK.start].astype(np.float64)
    mean, spread = (hits.sum() + 1) / (at_risk.sum() + 1 / parent_mean), parent_spread
    for _ in range(40):
        expected = mean * at_risk
        weight = 1 / (1 + spread * expected)
        # Newton's method in the logarithm, where a parent that is far off has little pull.
        pull = min(max(math.log(mean / parent_mean), -1.0), 1.0)
        slope = weight @ (hits - expected) - _MEAN_PRECISION * pull
        curvature = weight**2 @ (expected * (1 + spread * hits)) + _MEAN_PRECISION
        step = min(max(slope / curvature, -1.0), 1.0)
        mean *= math.exp(step)

        excess = weight**2 @ ((hits - expected) ** 2 - hits) + _SPREAD_PRECISION * parent_spread
        estimate = excess / (weight**2 @ expected**2 + _SPREAD_PRECISION)
        change = math.log(min(max(estimate, _LOWEST[0]), _HIGHEST[0]) / spread)
        spread *= math.exp(change / 2)  # Half steps, or it can swing for ever.
        if max(abs(step), abs(change)) < 0.02:
            break
    return float(mean), float(spread)


def _fit_variances(prior: Floats, anchor: Floats, recent: Evidence) -> None:
    """One Fisher scoring step toward the variances that best forecast each one's last probe."""
    firmness = np.full(MEMORIES, _DRIFT_PRECISION)
    firmness[0] /= anchor[0] ** 2
    information, pull = prior[_INFORMATION], prior[_PULL]
    start = np.clip((pull + firmness * anchor) / (information + firmness), _LOWEST, _HIGHEST)
    score, fisher, expected_hits = _score(prior[MEAN], start, recent)

    kept = _HITS_REMEMBERED / (_HITS_REMEMBERED + expected_hits)
    step = np.linalg.solve(np.diag(kept * information + firmness) + fisher, score)
    prior[VARIANCES] = variances = np.clip(start + step, _LOWEST, _HIGHEST)
    prior[_INFORMATION] = information = kept * information + np.diag(fisher)
    prior[_PULL] = variances * (information + firmness) - firmness * anchor


def _score(mean: float, variances: Floats, recent: Evidence) -> tuple[Floats, Floats, float]:
    """The gradient and Fisher information of the last probes' log-likelihood, and expected hits."""
    hits, at_risk, exposure, hit = split_last_probe(recent)
    nudge = 1e-5
    trials = variances[:, None] + nudge * np.eye(MEMORIES, MEMORIES + 1, k=1)
    rates = forecast(np.array(mean), trials[:, :, None], hits.T, at_risk.T)
    slopes = (rates[1:] / rates[0] - 1) / nudge

    # The upper limit keeps one clean probe of a sure hit from outweighing all the others.
    load = np.clip(rates[0] * exposure, 1e-12, 3.0)
    probability = -np.expm1(-load)
    weight = load**2 * (1 - probability) / probability
    # A wave of attacks on the whole pool says nothing about differences within it.
    slopes -= (slopes @ weight / max(weight.sum(), 1e-12))[:, None]
    score = slopes @ (load * (hit - probability) / probability)
    return score, (slopes * weight) @ slopes.T, float(probability.sum())
