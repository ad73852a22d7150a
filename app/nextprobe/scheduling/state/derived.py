"""What ranking needs of a component, worked out from its row, its pool and its prior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nextprobe.model import learning
from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.model.tables import TableBank
from nextprobe.scheduling import timing
from nextprobe.scheduling.deadlines import NO_DEADLINE
from nextprobe.scheduling.state.arms import NO_POOL, Arms, ProfileKind
from nextprobe.scheduling.state.cohorts import PriorTable
from nextprobe.scheduling.state.columns import Columns, column
from nextprobe.scheduling.state.terms import PoolTerms


@dataclass
class Derived(Columns):
    """Worked out again at each change, and never stored."""

    rate: Floats = column(np.float64)  # per slot
    table: NDArray[np.int32] = column(np.int32, -1)  # a table profile's handle in the bank
    cohort: NDArray[np.int32] = column(np.int32, -1)
    reset_slot: Ints = column(np.int64)
    available_from: Floats = column(np.float64, np.inf)  # infinite while it is held back
    due: Ints = column(np.int64, NO_DEADLINE)  # the last slot that meets its `max_interval`
    interval: Ints = column(np.int64, 1)
    # The severity of an alert that has a claim on the flags' share of the budget, or else 0.
    alert_claim: NDArray[np.int8] = column(np.int8)
    flagged: Mask = column(bool)  # new, requested, or with such a claim


def derive(arms: Arms, terms: PoolTerms, priors: PriorTable, tables: TableBank) -> Derived:
    slot = terms.slot[arms.pool]
    held = arms.paused | arms.retired | (arms.pool == NO_POOL)
    held |= arms.under_repair & terms.manual_repair[arms.pool]
    cohort = priors.numbers(arms)
    due, interval = timing.deadlines(arms, slot, terms.max_interval[arms.pool])
    claim = arms.alert_severity
    return Derived(
        rate=_rates(arms, priors, cohort) * slot,
        table=table_handles(arms, slot, tables),
        cohort=cohort,
        reset_slot=timing.reset_slots(arms, slot),
        available_from=timing.available_from(arms, slot, held),
        due=np.where(held, NO_DEADLINE, due),
        interval=interval,
        alert_claim=claim,
        flagged=(claim > 0) | ~np.isnan(arms.requested_at) | np.isnan(arms.observed_at),
    )


def table_handles(arms: Arms, slot: Floats, tables: TableBank) -> NDArray[np.int32]:
    """Put each table profile into the bank. Other profiles get -1."""
    handles = np.full(len(arms), -1, np.int32)
    rows = np.flatnonzero(arms.profile_table)
    steps_per_slot = (slot[rows] / arms.profile_time[rows]).tolist()
    handles[rows] = list(map(tables.add, arms.profile_table[rows], steps_per_slot))
    return handles


def _rates(arms: Arms, priors: PriorTable, cohort: NDArray[np.int32]) -> Floats:
    """Per second: the hazard of a memoryless profile, or one over a Weibull scale."""
    rates = 1 / arms.profile_time
    geometric = arms.profile_kind == ProfileKind.GEOMETRIC
    with np.errstate(divide="ignore"):  # q = 1 is an infinite hazard
        rates[geometric] *= -np.log1p(-arms.profile_value[geometric])
    learned = (arms.profile_kind == ProfileKind.LEARNED) & (arms.pool != NO_POOL)
    if learned.any():
        values = priors.values(cohort[learned])
        rates[learned] = learning.rates(arms.evidence[learned], values, rates[learned])
    return rates
