"""Refits priors at checkpoints that the count of reports defines."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import learning
from nextprobe.model.arrays import Floats, Ints
from nextprobe.scheduling.arms import Arms
from nextprobe.scheduling.cohorts import Cohort, Prior
from nextprobe.scheduling.fleet import Fleet

SAMPLE_SIZE = 4096
FEWEST_REPORTS_BETWEEN_FITS = 16


def advance_priors(fleet: Fleet, taught: Arms) -> dict[Cohort, Prior]:
    """The priors that change when `taught` replaces the fleet's own rows. Its keys ascend."""
    lessons: Counter[Cohort] = Counter()
    gained = (taught.probes - fleet.arms.probes[taught.key]).tolist()
    for (pool, group, count), members in Counter(
        zip(taught.pool.tolist(), taught.group.tolist(), gained, strict=True)
    ).items():
        lessons[Cohort(pool)] += count * members
        if group:
            lessons[Cohort(pool, group)] += count * members

    changed: dict[Cohort, Prior] = {}
    for cohort in sorted(lessons):  # A pool sorts before its groups, which lean on its prior.
        prior = fleet.priors.get(cohort, Prior())
        if lessons[cohort] == 0 and (cohort.group or prior.values is not None):
            continue
        prior = replace(prior, reports=prior.reports + lessons[cohort])
        if prior.reports >= prior.refit_at:
            prior = _refit(fleet, taught, cohort, prior, _parent(fleet, cohort, changed))
        changed[cohort] = prior
    return changed


def _parent(fleet: Fleet, cohort: Cohort, changed: dict[Cohort, Prior]) -> Floats:
    pool = fleet.pools_by_id[cohort.pool]
    if cohort.group:
        whole = changed.get(Cohort(pool.id)) or fleet.priors[Cohort(pool.id)]
        if whole.values is not None:
            return whole.values
    return learning.default_prior(pool.slot, len(fleet.members(pool)), max(pool.budget, 1))


def _refit(fleet: Fleet, taught: Arms, cohort: Cohort, prior: Prior, parent: Floats) -> Prior:
    members = fleet.cohort_members(cohort)
    evidence = _sample(fleet, taught, members)
    values = learning.fit_prior(evidence, parent, prior.values) if len(evidence) else parent
    # A refit touches every member, so spacing refits by the cohort's size keeps a report O(1).
    gap = max(FEWEST_REPORTS_BETWEEN_FITS, min(prior.reports, len(members)) // 4)
    return Prior(values, prior.reports, prior.reports + gap)


def _sample(fleet: Fleet, taught: Arms, members: Ints) -> NDArray[np.float32]:
    """Evidence of evenly spaced members that have any."""
    has_evidence = fleet.arms.probes[members] > 0
    has_evidence |= np.isin(members, taught.key[taught.probes > 0])
    rows = members[has_evidence]
    rows = rows[:: -(-len(rows) // SAMPLE_SIZE) or 1]
    evidence = fleet.arms.evidence[rows]
    _, sampled, fresh = np.intersect1d(rows, taught.key, assume_unique=True, return_indices=True)
    evidence[sampled] = taught.evidence[fresh]
    return evidence
