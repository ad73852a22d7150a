"""Slow, plain computations to hold the model to. None of them uses the code under test."""

from decimal import Decimal, localcontext
from itertools import accumulate

import numpy as np


def exact_indices(probability, count):
    """The closed form at ages 0 to `count - 1` in 80 digits. `probability` takes a Decimal."""
    with localcontext(prec=80):
        p = [Decimal(0)] + [probability(Decimal(age)) for age in range(1, count + 1)]
        totals = list(accumulate(p))
        return [float(closed_form(a, p[a], p[a + 1], totals[a])) for a in range(count)]


def closed_form(age, p, p_next, total):
    return p_next * (age + p) / (1 + p_next - p) - total


def random_table(random, length):
    """Starts at 0 and never falls. Some have level stretches, and most are not concave."""
    rises = random.exponential(size=length) * (random.random(length) < 0.7)
    rises[random.integers(length)] += 0.1
    return np.minimum(np.append(0, rises.cumsum() / rises.sum() * random.uniform(0.3, 1.2)), 1)


def held(table, count):
    """`p(0)` to `p(count - 1)`."""
    return np.asarray(table, float)[np.minimum(np.arange(count), len(table) - 1)]


def probe_advantages(table, subsidies):
    """Relative value iteration on one arm with the paper's states `(i, t)`.

    Returns `[subsidy, i, t - 1]`: how much cheaper it is to probe than to rest and be paid.
    """
    longest = len(table) + 2
    p = held(table, longest + 1)
    abnormal = np.array([p[1:], p[:-1]])
    later = np.minimum(np.arange(1, longest + 1), longest - 1)
    value = np.zeros((len(subsidies), 2, longest))
    for _ in range(20_000):
        rest = abnormal - subsidies[:, None, None] + value[:, :, later]
        probe = abnormal * (1 + value[:, 1:, :1]) + (1 - abnormal) * value[:, :1, :1]
        updated = (value + np.minimum(rest, probe)) / 2  # Damping ends periodic swings.
        updated -= updated[:, :1, :1].copy()
        if np.abs(updated - value).max() < 1e-11:
            return rest - probe
        value = updated
    raise AssertionError("value iteration did not converge")


def dual_bound(p, limits, costs, budget):
    """The bound and its subsidy, by ternary search and trying every age in `p[component, age]`."""
    cycle = np.arange(1, p.shape[1]) + p[:, 1:]
    cost = costs[:, None] * p.cumsum(axis=1)[:, 1:]

    def dual(subsidy):
        best = ((subsidy + cost) / cycle).min(axis=1)
        return np.minimum(best, costs * limits).sum() - budget * subsidy

    low, high = 0.0, costs.max() * p.shape[1]
    for _ in range(80):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if dual(left) < dual(right) else (low, right)
    return dual(low), low
