"""Refits priors at checkpoints that the count of reports defines."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import learning
from nextprobe.model.arrays import Floats, Ints
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.cohorts import Cohort, Prior
from nextprobe.scheduling.state.fleet import Fleet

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
        # A group follows its pool until it has something of its own to show.
        first_fit_at = FEWEST_REPORTS_BETWEEN_FITS if cohort.group else 0
        if prior.reports >= max(prior.refit_at, first_fit_at):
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
    # A refit touches every member, so spacing refits by the cohort's size keeps a report O(1).
    gap = max(FEWEST_REPORTS_BETWEEN_FITS, min(prior.reports, len(members)) // 4)
    rows = members[_newest(fleet, taught, "probes", members) > 0]
    if len(rows) == 0:
        return Prior(parent, prior.reports, prior.reports + gap)

    spaced = rows[:: math.ceil(len(rows) / SAMPLE_SIZE)]
    # The last probes of all members would favour clean ones, since a hit is followed up sooner.
    fresh = min(gap + prior.reports - prior.refit_at, len(rows), SAMPLE_SIZE)
    observed_at = _newest(fleet, taught, "observed_at", rows)
    since = np.sort(observed_at)[-fresh]  # `partition` is far slower where many times are equal.
    recent = rows[observed_at >= since][:SAMPLE_SIZE]
    values = learning.fit_prior(
        _newest(fleet, taught, "evidence", spaced),
        parent,
        prior.values,
        recent=_newest(fleet, taught, "evidence", recent),
    )
    return Prior(values, prior.reports, prior.reports + gap)


def _newest(fleet: Fleet, taught: Arms, field: str, rows: Ints) -> NDArray[Any]:
    """A field of the fleet's `rows`, which ascend, as it will be once `taught` is applied."""
    values: NDArray[Any] = getattr(fleet.arms, field)[rows]
    place = np.searchsorted(rows, taught.key)
    listed = place < len(rows)
    listed[listed] = rows[place[listed]] == taught.key[listed]
    values[place[listed]] = getattr(taught, field)[listed]
    return values
