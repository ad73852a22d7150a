"""What a component remembers of its probes. It depends on no prior, so a refit loses nothing.

Hits and time at risk are summed in several *memories*, each fading at its own pace. The pace is
counted in probes, so it needs no unit of time. A probe's *exposure* is the time in which an attack
that it finds could have come. These columns are stored: do not move them.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nextprobe.model.arrays import Floats, Mask

Evidence: TypeAlias = NDArray[np.float32]

SPANS = np.array([8192.0, 1024.0, 128.0, 32.0, 8.0, 2.0])  # probes that each memory holds
MEMORIES = len(SPANS)

HITS = slice(0, MEMORIES)
AT_RISK = slice(MEMORIES, 2 * MEMORIES)
LAST_EXPOSURE = 12
LAST_AT_RISK = 13  # less than the exposure if, and only if, the last probe was a hit
USUAL_WAIT = 14  # between two of its probes
EVER_CLEAN = 15  # 1 once any probe has found nothing
EVIDENCE_SIZE = 16

_KEPT = SPANS / (SPANS + 1)
# The log-likelihood ratio at which recent probes overrule older ones: about five sigma.
_CHANGE = 6.0


def add_probe(evidence: Evidence, exposure: Floats, hit: Mask, slot: Floats) -> Evidence:
    """The evidence after one more probe of each component, `exposure` after its reset."""
    before = evidence.astype(np.float64)
    # The model rules out a hit at age 0. It counts, unless it only repeats the last finding.
    teaches = (exposure > 0) | (hit & ~_was_hit(evidence))
    exposure = np.maximum(exposure, slot / 2)
    hits, at_risk = before[:, HITS], before[:, AT_RISK]
    _forget_if_changed(hits, at_risk)

    # A hit happened at some time within the exposure. Its expected time, at the component's own
    # rate so far, makes hits over time at risk an online EM estimate for censored data.
    load = np.maximum(exposure * (hits[:, 0] + 0.5) / (at_risk[:, 0] + exposure), 1e-4)
    share = 1 / load + np.exp(-load) / np.expm1(-load)
    survived = np.where(hit, exposure * share, exposure)

    # Only clean time shortens the usual wait, so a burst of findings leaves it as it was.
    # An outage at most doubles it.
    wait = np.where(before[:, USUAL_WAIT] > 0, before[:, USUAL_WAIT], exposure)
    wait = np.minimum(np.maximum(exposure, wait - exposure * ~hit), 2 * wait)

    after = np.empty_like(evidence)
    after[:, HITS] = (hits + hit[:, None]) * _KEPT
    after[:, AT_RISK] = (at_risk + survived[:, None]) * _KEPT
    after[:, LAST_EXPOSURE], after[:, LAST_AT_RISK] = exposure, survived
    after[:, USUAL_WAIT] = wait
    after[:, EVER_CLEAN] = np.maximum(before[:, EVER_CLEAN], ~hit)
    return np.where(teaches[:, None], after, evidence)


def rescaled(evidence: Evidence, factors: Floats) -> Evidence:
    """The evidence of components with these factors on their rates, as if they had none."""
    scaled = evidence.copy()
    scaled[:, AT_RISK.start : LAST_AT_RISK + 1] *= factors[:, None].astype(np.float32)
    return scaled


def split_last_probe(evidence: Evidence) -> tuple[Floats, Floats, Floats, Mask]:
    """Hits and time at risk before the last probe, then that probe's exposure and result."""
    hit = _was_hit(evidence)
    hits = evidence[:, HITS] / _KEPT - hit[:, None]
    at_risk = evidence[:, AT_RISK] / _KEPT - evidence[:, LAST_AT_RISK, None]
    exposure = evidence[:, LAST_EXPOSURE].astype(np.float64)
    return np.maximum(hits, 0), np.maximum(at_risk, 0), exposure, hit


def _was_hit(evidence: Evidence) -> Mask:
    return evidence[:, LAST_AT_RISK] < evidence[:, LAST_EXPOSURE]


def _forget_if_changed(hits: Floats, at_risk: Floats) -> None:
    """Where a short memory contradicts the longest, the longer ones start again from it.

    This lets one component change in a pool whose prior has learned that rates hold still.
    """
    tiny = 1e-30
    expected = at_risk * (hits[:, :1] / (at_risk[:, :1] + tiny))
    surprise = hits * np.log((hits + tiny) / (expected + tiny)) - hits + expected
    if surprise.max(initial=0.0) > _CHANGE:
        witness = np.where(surprise.max(axis=1) > _CHANGE, surprise.argmax(axis=1), 0)
        source = np.maximum(np.arange(MEMORIES), witness[:, None])
        for sums in (hits, at_risk):
            sums[:] = np.take_along_axis(sums, source, axis=1)
