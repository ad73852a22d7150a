"""What undetected compromise cost under a schedule, beside round robin's cost, from checks alone.

A compromise that a check finds `g` slots after the one before went unseen for about `(g + 1) / 2`
slots. Under round robin it would have gone unseen for the mean age of a check. Summed by cost, the
two need no model of the attack rates. Rates, fitted to the same checks, come in at three places:

- They say what may be hiding where no check has closed a gap yet.
- They tell a repeated hit on an unfixed compromise from a new one.
- They correct for attacks that strike a component that is already compromised.

Times are slots, counted from the start of the period.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nextprobe.model.arrays import Floats, Ints
from nextprobe.model.gaps import Aftermath, Gaps, fit_rates
from nextprobe.model.waves import reach_in_waves

FEWEST_FINDINGS = 20

_Z = NormalDist().inv_cdf(0.95)
_MOST_STEPS = 2**17
# How far off, as a share, the rates may be for components that have gone unchecked.
_DOUBT_OF_UNCHECKED = 0.35


@dataclass(frozen=True)
class Members:
    """The components that the gaps are of, by row."""

    cost: Floats
    effort: Floats
    group: Ints
    weight: Floats  # how many components each one stands for, in a sample


@dataclass(frozen=True)
class Score:
    """The arrays have one entry for each component, and are not weighted."""

    found_at_first: Floats  # compromises that a first check found, whose age nobody knows
    found: Floats  # other new compromises
    unseen: Floats  # the slots for which those went unseen, together
    unseen_in_turn: Floats  # the same under round robin
    share: tuple[float, float, float] | None = None  # the estimate, and its 90% interval
    unchecked_share: float | None = None


def score(gaps: Gaps, length: int, members: Members) -> Score:
    """Judge a period of `length` slots."""
    count, row, weight = len(members.cost), gaps.row, members.weight
    at_first = np.bincount(row, gaps.hit & gaps.first, count).astype(np.float64)
    if not (gaps.hit & ~gaps.first).any():
        return Score(at_first, *np.zeros((3, count)))
    rates = fit_rates(gaps, weight)
    cycle = _cycles(gaps, length, (weight * members.effort)[row])
    inside = gaps.end - np.maximum(gaps.start, -1)
    # Nothing is known of the time before a first check, so take it to be like round robin's.
    span = np.where(gaps.first, np.maximum(gaps.slots, cycle * ~gaps.open), gaps.slots)

    finds = np.flatnonzero((rates.new > 0) & (gaps.slots > 0))
    # In a wave, the rate just before a find is as high as just after it.
    rate = rates.mean[row[finds]] + rates.aftermath.surge
    reach = rates.reach[finds]
    if rates.aftermath.surge and len(finds):
        reach = reach_in_waves(members.group[row[finds]], gaps.start[finds], gaps.end[finds])
    gap = np.maximum(span[finds] * reach, 1)
    ours, theirs = rates.new[finds] * _costs_of_a_find(
        rate, gap, np.where(inside[finds] < span[finds], np.minimum(inside[finds], gap), gap), cycle[finds], rates.aftermath
    )

    blind = np.flatnonzero(gaps.open | gaps.first)
    chances = rates.posterior[row[blind]] * rates.at_risk[blind, None]
    whole, part, turn = (each[blind, None] for each in (span, inside, cycle))
    hiding = (chances * _unseen_in_last(part, rates.grid, whole)).sum(axis=1)
    hiding_in_turn = (chances * part * _unseen(rates.grid, turn) / turn).sum(axis=1)

    found = np.bincount(row, rates.new, count)
    waits = rates.new[finds] * (gap + 1) / 2, rates.new[finds] * (cycle[finds] + 1) / 2
    unseen, unseen_in_turn = (np.bincount(row[finds], each, count) for each in waits)
    worth = members.cost * weight
    seen_worth, blind_worth = worth[row[finds]], worth[row[blind]]
    total = float(seen_worth @ ours + blind_worth @ hiding)
    in_turn = float(seen_worth @ theirs + blind_worth @ hiding_in_turn)
    if round(found.sum()) < FEWEST_FINDINGS or not (total and in_turn):
        return Score(at_first, found, unseen, unseen_in_turn)

    ratio = total / in_turn
    # Chance decides which components are struck, and where in its gap each compromise falls.
    variance = seen_worth**2 @ ((ours - ratio * theirs) ** 2 + (ours**2 + (ratio * theirs) ** 2) / 3)
    # A compromise that is hiding has been there for anything up to the whole gap.
    variance += blind_worth**2 @ (hiding * np.maximum(2 / 3 * inside[blind] - hiding, 0))
    excess = blind_worth @ (hiding - ratio * hiding_in_turn)
    variance += excess**2 * (_DOUBT_OF_UNCHECKED**2 + 1 / found.sum())
    factor = math.exp(_Z * math.sqrt(variance) / total)
    unchecked = float((blind_worth * gaps.open[blind]) @ hiding) / total
    share = ratio, ratio / factor, ratio * factor
    return Score(at_first, found, unseen, unseen_in_turn, share, unchecked)


def _costs_of_a_find(
    rate: Floats, gap: Floats, inside: Floats, cycle: Floats, after: Aftermath
) -> Floats:
    """Its slots of compromise in the period, and those that round robin has in its place.

    A compromised component cannot be compromised again. So a schedule that finds sooner also has
    more to find, and each side is scaled by its mean time from one compromise to the next.
    """
    chance, chance_in_turn = -np.expm1(-rate * gap), -np.expm1(-rate * cycle)
    unfixed_for = after.unfixed * after.fades_in
    as_often = (gap / chance + unfixed_for) / (cycle / chance_in_turn + unfixed_for)
    in_turn = _unseen(rate, cycle) / chance_in_turn * as_often * inside / gap
    return np.array([_unseen_in_last(inside, rate, gap) / chance, in_turn])


def _unseen_in_last(part: Floats | Ints, rate: Floats, gap: Floats) -> Floats:
    return _unseen(rate, gap) - _unseen(rate, gap - part)


def _unseen(rate: Floats, slots: Floats) -> Floats:
    """The expected slots of compromise in a gap: the sum of `1 - exp(-rate * t)` up to `slots`."""
    unseen: Floats = slots + np.expm1(-rate * slots) / np.expm1(rate)
    return unseen


def _cycles(gaps: Gaps, length: int, effort: Floats) -> Floats:
    """For each gap, the length of round robin's cycle at that time.

    Round robin gets the effort that was really spent, when it was spent. So a night without checks,
    an outage or a change of budget counts against both sides alike.
    """
    width = math.ceil(length / _MOST_STEPS)
    steps = math.ceil(length / width)
    first = np.minimum(np.maximum(gaps.start + 1, 0) // width, steps - 1)
    last = gaps.end // width
    after = np.maximum(last + 1, first + 1)

    # The effort of one round is that of all the components that are there at the time.
    present = effort * (gaps.end - np.maximum(gaps.start, -1)) / (after - first) / width
    one_round = np.cumsum(np.bincount(first, present, steps + 1))
    one_round -= np.cumsum(np.bincount(after, present, steps + 1))
    spent = np.bincount(last, effort * ~gaps.open, steps)
    rounds = spent / np.maximum(one_round[:steps], np.maximum(spent / width, effort.min()))

    ages = np.append(0, np.cumsum(_mean_ages(rounds)))
    age = (ages[after] - ages[first]) / (after - first)
    cycles: Floats = np.maximum((2 * age - 1) * width, 1)
    return cycles


def _mean_ages(rounds: Floats) -> Floats:
    """In each step, the mean number of steps since a component's turn.

    `rounds` is the share of a round that each step gets through. With `done` as its running sum, the
    share of components that were last checked more than `j` steps ago is
    `1 - (done[now] - done[now - j])`, or else 0. The mean age is the sum of that over `j`.
    """
    done = np.append(0, np.cumsum(rounds[:-1]))
    oldest, now = np.searchsorted(done, done - 1, "right"), np.arange(1, len(done) + 1)
    sums = np.append(0, np.cumsum(done))
    ages = (now - oldest) * (1 - done) + sums[now] - sums[oldest]
    # Before the period, it is taken to have run at the pace of its first round.
    steps = min(int(np.searchsorted(done, 1)), len(rounds))
    pace, left = rounds[:steps].mean(), np.maximum(1 - done, 0)
    earlier: Floats = np.maximum(left**2 / (2 * pace) - left / 2, 0)
    return earlier + ages
