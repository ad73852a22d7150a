"""Small simulated pools in which the true cost of a schedule can be counted."""

from dataclasses import dataclass

import numpy as np

SIZE, BUDGET, SLOTS = 120, 6, 600


@dataclass
class Run:
    checks: list  # of slot, component and whether it was abnormal; each is healthy in slot -1
    cost: float
    found: int
    waited: int  # slots, by those that were found


def attacks_on(rates, seed, slots=SLOTS):
    return np.random.default_rng(seed).random((slots, len(rates))) < rates


def play(
    attacks,
    urge,
    cost=1.0,
    lingers=0,
    budget=lambda slot: BUDGET,
    effort=None,
    sensitivity=1,
    repair_success=1,
    follow_up=0,
):
    """Each slot checks those whose `urge` times age is highest: with equal urges, in turn.

    A hit leaves its component at the age `follow_up`, so that it comes round again sooner.
    """
    luck = np.random.default_rng(int(attacks.sum())).random((2, *attacks.shape))
    sees, works = luck[0] < sensitivity, luck[1] < repair_success
    size, mends = attacks.shape[1], np.random.default_rng(10_000).random(attacks.shape)
    effort = np.ones(size) if effort is None else effort
    urges = np.broadcast_to(urge, attacks.shape).astype(float)
    unseen, age, showing = np.zeros(size, int), np.zeros(size), np.zeros(size, bool)
    run, credit = Run([(-1, n, False) for n in range(size)], 0.0, 0, 0), 0
    for slot, attacked in enumerate(attacks):
        showing &= mends[slot] * lingers >= 1
        unseen += (unseen > 0) | (attacked & ~showing)
        run.cost += (cost * (unseen > 0)).sum()
        age, credit = age + 1, credit + budget(slot)
        for n in np.argsort(-urges[slot] * age, kind="stable").tolist():
            if effort[n] > credit:
                break
            is_hit = bool(sees[slot, n] and (showing[n] or unseen[n]))
            run.checks.append((slot, n, is_hit))
            if is_hit and unseen[n] and works[slot, n]:
                run.found, run.waited = run.found + 1, run.waited + unseen[n]
                showing[n], unseen[n] = True, 0
            credit, age[n] = credit - effort[n], follow_up * is_hit
    return run
