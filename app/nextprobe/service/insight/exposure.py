"""The compromises that are expected to be in a pool, and how much that expectation rests on."""

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.scheduling.pools import Pool
from nextprobe.scheduling.state.conditions import CONDITIONS
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.summaries import Basis
from nextprobe.units import counted

# With this many, the pool's mean rate is known to within about a half, nine times in ten.
FIRM_AFTER = 10


def in_service(fleet: Fleet, pool: Pool) -> Ints:
    """The pool's components that are not retired."""
    members = fleet.members(pool)
    return members[~fleet.arms.retired[members]]


def round_time(fleet: Fleet, pool: Pool) -> float:
    """The seconds that the budget needs to check every active component once, blackouts apart."""
    effort = float(fleet.arms.effort[fleet.active_members(pool)].sum())
    return pool.slot * max(effort / max(pool.budget, 1), 1)


def among_checked(fleet: Fleet, pool: Pool, rows: Ints, at: float) -> Floats:
    """The expected cost and number of compromises, where there is a verdict to go by."""
    rows = rows[~CONDITIONS["new"](fleet, rows, at) & ~fleet.risk.under_repair(rows)]
    return _totals(fleet, rows, fleet.risk.probability(rows, pool.slot_of(at)))


def among_unchecked(fleet: Fleet, rows: Ints, at: float, one_round: float) -> Floats:
    """The same for those of `rows` that have never been checked."""
    rows = rows[CONDITIONS["new"](fleet, rows, at)]
    times = np.full(len(rows), at)
    return _totals(fleet, rows, unchecked_probability(fleet, rows, times, one_round))


def unchecked_probability(fleet: Fleet, rows: Ints, times: Floats, one_round: float) -> Floats:
    """Nobody knows when these were last clean. Take that to be one round before they were added."""
    clean_at = fleet.arms.created_at[rows] - one_round
    return fleet.risk.past_probability(rows, times, clean_at, np.zeros(len(rows), bool))


def has_found_few(fleet: Fleet, pool: Pool) -> bool:
    """Whether the pool's learned rates are still mostly the first guess."""
    return int(fleet.arms.hits[fleet.members(pool)].sum()) < FIRM_AFTER


def basis_of(fleet: Fleet, pool: Pool) -> Basis:
    arms, rows = fleet.arms, fleet.members(pool)
    checks, found = int(arms.probes[rows].sum()), int(arms.hits[rows].sum())
    learns = arms.learns(rows) & ~arms.retired[rows]
    is_declared = len(rows) > 0 and not learns.any()
    first_guess = not is_declared and has_found_few(fleet, pool)
    seen = f"{counted(found, 'compromise')} found in {counted(checks, 'repeat check')}"
    if is_declared:
        message = "It rests on the profiles that were declared."
    elif first_guess:
        message = (
            f"It rests on a first guess at the rate of compromise, with {seen}. It firms up after"
            f" about {FIRM_AFTER} compromises: keep checking, load past results, or declare"
            " profiles."
        )
    else:
        message = f"It rests on {seen}."
    return Basis(first_guess=first_guess, checks=checks, compromises=found, message=message)


def _totals(fleet: Fleet, rows: Ints, probability: Floats) -> Floats:
    return np.array([(fleet.arms.cost[rows] * probability).sum(), probability.sum()])
