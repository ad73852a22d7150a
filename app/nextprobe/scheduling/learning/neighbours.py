"""Follows waves of attacks through a pool's groups."""

from dataclasses import replace

import numpy as np

from nextprobe.model import group_waves
from nextprobe.model.arrays import Ints
from nextprobe.scheduling.checks import Checks
from nextprobe.scheduling.learning.notebook import Notebook
from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.scheduling.state.knowledge import NO_GROUP

# A new lift touches every member. To keep a report O(1), the lift of a group of 6,400 moves at
# most once in 100 checks.
_MEMBERS_FOR_EACH_CHECK = 64
_SMALLEST_MOVE = 0.15  # of a lift's logarithm
# A batch of history is played through in steps, whose length is counted in cycles.
_MOST_STEPS, _SHORTEST_STEP = 256, 1 / 16
_LARGEST_FIT = 4096
_HITS_THAT_SET_A_SCALE = 10


def checks_in_groups(fleet: Fleet, arms: Arms, checks: Checks) -> list[Checks]:
    """The taught checks of groups' members, if any. Their `arm` becomes the row in the fleet."""
    rows = arms.key[checks.arm]
    counted = checks.taught & (fleet.derived.group[rows] != NO_GROUP)
    return [replace(checks, arm=rows).where(counted)] if counted.any() else []


def follow_waves(notebook: Notebook, checks: Checks, now: float) -> None:
    """Count `checks_in_groups` in their groups, and move the groups' lifts."""
    fleet = notebook.fleet
    numbers = fleet.derived.group[checks.arm]
    _, first, group = np.unique(numbers, return_index=True, return_inverse=True)
    names = fleet.arms.group[checks.arm[first]].tolist()
    groups, cycle = notebook.records("group", names), notebook.model.cycle
    if np.ptp(checks.time) > 2 * np.median(checks.gap) > 0:
        # Loaded history: the pool is not fitted to it yet, so it gives its own cycle and rate.
        cycle = float(np.median(checks.gap))
        if checks.hit.sum() >= _HITS_THAT_SET_A_SCALE:
            checks.load *= checks.hit.sum() / (checks.load / (1 + checks.hit)).sum()

    record = notebook.record("waves")
    for at in _steps(checks, cycle):
        time = checks.time[at].max()
        group_waves.fade(groups, time, now, cycle)
        some = at[:: 1 + len(at) // _LARGEST_FIT]
        terms = groups[group[some]], checks.load[some], checks.hit[some]
        record["fit"] = group_waves.refit(record["fit"], *terms)
        group_waves.add(
            groups, group[at], checks.load[at], checks.gap[at], checks.hit[at], time, cycle
        )

    log_lift = np.log(group_waves.lifts(record["fit"], groups))
    moves = np.abs(log_lift - groups["log_lift"]) > _SMALLEST_MOVE * (log_lift != 0)
    for position in np.flatnonzero(moves).tolist():
        members = len(fleet.group_members(notebook.pool, names[position]))
        if groups["checks"][position] * _MEMBERS_FOR_EACH_CHECK >= members:
            groups["log_lift"][position], groups["checks"][position] = log_lift[position], 0
    for position, name in enumerate(names):
        notebook.write("group", name, groups[position : position + 1])


def calm_waves(notebook: Notebook, arms: Arms) -> None:
    """Forget the present waves in these components' groups."""
    for name in set(arms.group.tolist()) - {None}:
        notebook.write("group", name, np.zeros(1, group_waves.GROUP))


def _steps(checks: Checks, cycle: float) -> list[Ints]:
    order = np.argsort(checks.time, kind="stable")
    since = checks.time[order] - checks.time[order[0]]
    step = since // max(cycle * _SHORTEST_STEP, since[-1] / _MOST_STEPS)
    return np.split(order, np.flatnonzero(np.diff(step)) + 1)
