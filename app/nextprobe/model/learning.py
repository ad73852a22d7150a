"""Learns each component's attack rate from its probes. Times are seconds, rates per second."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from nextprobe.model.arrays import Floats, Mask

EVIDENCE_SIZE = 2  # hits, expected time at risk
PRIOR_SIZE = 2  # mean rate, its weight in hits


def default_prior(slot: float, components: int, budget: int) -> Floats:
    """The prior before any fit: one round-robin probe in ten is a hit."""
    return np.array([0.1 / (slot * max(components / max(budget, 1), 1)), 1.0])


def update(
    evidence: NDArray[np.float32], priors: Floats, exposure: Floats, hit: Mask, slot: Floats
) -> NDArray[np.float32]:
    """The evidence after one more probe of each component."""
    exposure = np.maximum(exposure, slot / 2)
    load = np.clip(rates(evidence, priors, np.full(len(hit), np.nan)) * exposure, 1e-4, 50)
    at_risk = exposure * np.where(hit, 1 / load - 1 / np.expm1(load), 1)
    return (evidence + np.stack([hit, at_risk], axis=1)).astype(np.float32)


def rates(evidence: NDArray[np.float32], priors: Floats, first_guess: Floats) -> Floats:
    """The hazard to rank each component by."""
    centre = np.where(np.isnan(first_guess), priors[:, 0], first_guess)
    result: Floats = (priors[:, 1] + evidence[:, 0]) / (priors[:, 1] / centre + evidence[:, 1])
    return result


def fit_prior(evidence: NDArray[np.float32], parent: Floats, previous: Floats | None) -> Floats:
    """The prior that explains a sample of a cohort, shrunk to `parent`."""
    hits, at_risk = evidence.sum(axis=0, dtype=np.float64)
    return np.array([(hits + 1) / (at_risk + 1 / parent[0]), parent[1]])


def mean_time_interval(
    evidence: NDArray[np.float32], prior: Floats, first_guess: float
) -> tuple[float, float, float]:
    """The mean time to compromise, and the ends of a 90% interval."""
    mean_time = 1 / float(rates(evidence[None], prior[None], np.array([first_guess]))[0])
    spread = float(np.exp(NormalDist().inv_cdf(0.95) / np.sqrt(prior[1] + evidence[0])))
    return mean_time, mean_time / spread, mean_time * spread
