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
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask
from nextprobe.model.gaps import Gaps, Rates, fit_rates
from nextprobe.model.waves import reach_in_waves

FEWEST_FINDINGS = 20

_Z = NormalDist().inv_cdf(0.95)
_MOST_STEPS = 2**17
# How far off, as a share, the rates may be for components that have gone unchecked.
_DOUBT_OF_UNCHECKED = 0.35
# The corrections are approximate, so no number of findings narrows the interval to nothing.
_DOUBT_OF_METHOD = 0.02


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


class _Costs(NamedTuple):
    """Slots of undetected compromise in the period, in some of the gaps."""

    gaps: Ints
    ours: Floats
    in_turn: Floats


def score(gaps: Gaps, length: int, members: Members) -> Score:
    """Judge a period of `length` slots."""

    def by_member(values: Floats, which: Ints | Mask) -> Floats:
        return np.bincount(gaps.row[which], values, len(members.cost)).astype(np.float64)

    at_first = by_member(gaps.hit[gaps.first].astype(np.float64), gaps.first)
    if not (gaps.hit & ~gaps.first).any():
        return Score(at_first, *np.zeros((3, len(members.cost))))
    rates = fit_rates(gaps, members.weight)
    cycle = _cycles(gaps, length, (members.weight * members.effort)[gaps.row])

    finds = np.flatnonzero(rates.new)
    new, reach = rates.new[finds], rates.reach[finds]
    if rates.aftermath.surge:
        start = gaps.end[finds] - np.maximum(gaps.slots[finds], 1)
        reach = reach_in_waves(members.group[gaps.row[finds]], start, gaps.end[finds])
    reached = np.maximum(gaps.slots[finds] * reach, 1)
    result = Score(
        found_at_first=at_first,
        found=by_member(new, finds),
        unseen=by_member(new * (reached + 1) / 2, finds),
        unseen_in_turn=by_member(new * (cycle[finds] + 1) / 2, finds),
    )
    if round(new.sum()) < FEWEST_FINDINGS:
        return result

    seen, hiding = _seen(gaps, rates, cycle, finds, reached), _hiding(gaps, rates, cycle)
    return _compare(result, gaps, (members.cost * members.weight)[gaps.row], seen, hiding)


def _compare(result: Score, gaps: Gaps, worth: Floats, seen: _Costs, hiding: _Costs) -> Score:
    seen_worth, hiding_worth = worth[seen.gaps], worth[hiding.gaps]
    total = float(seen_worth @ seen.ours + hiding_worth @ hiding.ours)
    in_turn = float(seen_worth @ seen.in_turn + hiding_worth @ hiding.in_turn)
    if total <= 0 or in_turn <= 0:
        return result
    ratio = total / in_turn

    # Chance decides which components are struck, and where in its gap each compromise falls.
    ours, theirs = seen.ours, ratio * seen.in_turn
    variance = seen_worth**2 @ ((ours - theirs) ** 2 + (ours**2 + theirs**2) / 3)
    # A compromise that is hiding has been there for anything up to the whole gap.
    spread = np.maximum(2 / 3 * gaps.inside[hiding.gaps] - hiding.ours, 0)
    variance += hiding_worth**2 @ (hiding.ours * spread)
    excess = hiding_worth @ (hiding.ours - ratio * hiding.in_turn)
    variance += excess**2 * (_DOUBT_OF_UNCHECKED**2 + 1 / result.found.sum())

    factor = math.exp(_Z * math.sqrt(variance / total**2 + _DOUBT_OF_METHOD**2))
    unchecked = float((hiding_worth * gaps.open[hiding.gaps]) @ hiding.ours) / total
    return replace(result, share=(ratio, ratio / factor, ratio * factor), unchecked_share=unchecked)


def _hiding(gaps: Gaps, rates: Rates, cycle: Floats) -> _Costs:
    """What the rates expect before each component's first check, and after its last."""
    blind = np.flatnonzero(gaps.open | gaps.first)
    # Nothing is known of the time before a first check, so take it to be like round robin's.
    whole = np.maximum(gaps.slots, cycle * ~gaps.open)[blind, None]
    part, turn = gaps.inside[blind, None], cycle[blind, None]
    chances = rates.posterior[gaps.row[blind]] * rates.at_risk[blind, None]
    ours = chances * _unseen_in_last(part, rates.grid, whole)
    in_turn = chances * part * _unseen(rates.grid, turn) / turn
    return _Costs(blind, ours.sum(axis=1), in_turn.sum(axis=1))


def _seen(gaps: Gaps, rates: Rates, cycle: Floats, finds: Ints, gap: Floats) -> _Costs:
    """What each find cost, and what round robin has in its place. It began within `gap` slots.

    A compromised component cannot be compromised again. So a schedule that finds sooner also has
    more to find, and round robin's side is scaled by the mean times from one find to the next.
    """
    after, new, turn = rates.aftermath, rates.new[finds], cycle[finds]
    # In a wave, the rate just before a find is as high as just after it.
    rate = rates.mean[gaps.row[finds]] + after.surge
    inside = np.where(gaps.start[finds] < -1, np.minimum(gaps.inside[finds], gap), gap)
    chance, chance_in_turn = -np.expm1(-rate * gap), -np.expm1(-rate * turn)
    unfixed_for = after.unfixed * after.fades_in
    as_often = (gap / chance + unfixed_for) / (turn / chance_in_turn + unfixed_for)
    in_turn = _unseen(rate, turn) / chance_in_turn * as_often * inside / gap
    return _Costs(finds, new * _unseen_in_last(inside, rate, gap) / chance, new * in_turn)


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
    present = effort * gaps.inside / (after - first) / width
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

    `rounds` is the share of a round that each step gets through, and `done` its running sum. The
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
    means: Floats = ages + np.maximum(left**2 / (2 * pace) - left / 2, 0)
    return means
