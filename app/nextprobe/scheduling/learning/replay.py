"""Learns components again from their stored history, when what they learned live is wrong."""

from collections.abc import Callable

import numpy as np

from nextprobe.model import lingering
from nextprobe.model.arrays import Ints
from nextprobe.scheduling.checks import Checks, Reports, line_up
from nextprobe.scheduling.learning.lessons import teach
from nextprobe.scheduling.learning.notebook import Notebook
from nextprobe.scheduling.state.arms import UNREVIEWED, Arms
from nextprobe.scheduling.state.columns import in_chunks

# From keys to their stored conclusive reports, those of the write in progress included.
History = Callable[[Ints], Reports]

# Late reports make a component learn again, until it has seen this many probes.
_LATE_BELOW_PROBES = 256
_PROBES_IN_ONE_WRITE = 20_000


def replay_late(
    notebook: Notebook, arms: Arms, rows: Ints, history: History, reports: int, share: float
) -> None:
    """Learn these rows again, so that reports which arrived after newer ones teach too.

    `reports` is the number of late ones. The more there are, the more history may be read.
    `share` is the part that `arms` holds of the write's components in this pool.
    """
    rows = rows[arms.probes[rows] < _LATE_BELOW_PROBES]
    shortest_first = rows[np.argsort(arms.probes[rows], kind="stable")]
    rows = np.sort(_affordable(arms, shortest_first, reports, share))
    # A few late reports must not make a long history count again toward the pool's fits.
    is_known = bool(arms.probes[rows].sum() > reports)
    for part in in_chunks(rows):
        replayed, checks = _replay(notebook, arms.take(part), history(arms.key[part]), is_known)
        # Where old reports have been pruned, the replay would know less, so it is not adopted.
        is_whole = np.bincount(checks.arm, checks.counts, len(part)) >= arms.probes[part]
        _adopt(arms, part[is_whole], replayed.take(np.flatnonzero(is_whole)))


def replay_dismissed(notebook: Notebook, arms: Arms, history: History) -> None:
    """Learn these again after some of their hits were dismissed, or were taken back in."""
    for part in in_chunks(np.arange(len(arms))):
        replayed, _ = _replay(notebook, arms.take(part), history(arms.key[part]), True)
        _adopt(arms, part, replayed)


def suspects(notebook: Notebook) -> Ints:
    """The keys of components whose evidence may hold repeats of one finding.

    They are those of an upgraded database. If the pool has only just learned that findings linger,
    they are all with several hits.
    """
    arms, members = notebook.fleet.arms, notebook.fleet.members(notebook.pool)
    paces = lingering.paces(notebook.streak_beliefs(), 2 * notebook.model.cycle)
    known = notebook.model.streak_pace[:-1] < lingering.LINGERING_PACE
    is_news = bool(((paces < lingering.LINGERING_PACE) & ~known).any())
    rows = members[arms.hits[members] > 1 if is_news else arms.streak[members] == UNREVIEWED]
    rows = rows[np.argsort(-arms.hits[rows], kind="stable")]
    return _affordable(arms, rows, len(members) // 4)


def review(notebook: Notebook, arms: Arms, rows: Ints, history: History, seen_before: bool) -> int:
    """Take repeats of one finding out of these components' evidence. Returns how many."""
    hits = int(arms.hits.sum())
    replayed, checks = _replay(notebook, arms.take(rows), history(arms.key[rows]), seen_before)
    had_repeats = np.unique(checks.arm[checks.counts & checks.hit & ~checks.taught])
    _adopt(arms, rows[had_repeats], replayed.take(had_repeats))
    arms.streak[rows] = replayed.streak
    return hits - int(arms.hits.sum())


def _affordable(arms: Arms, rows: Ints, reports: int, share: float = 1.0) -> Ints:
    """The first of the rows, with no more history together than one write can go through."""
    before = np.cumsum(arms.probes[rows]) - arms.probes[rows]
    return rows[before <= share * _PROBES_IN_ONE_WRITE + 4 * reports]


def _replay(
    notebook: Notebook, arms: Arms, stored: Reports, seen_before: bool
) -> tuple[Arms, Checks]:
    replayed = Arms.blank(len(arms))
    replayed.key, replayed.pool = arms.key, arms.pool
    replayed.profile_kind, replayed.profile_time = arms.profile_kind, arms.profile_time
    position = np.searchsorted(replayed.key, stored.key)
    checks = line_up(replayed, position, stored, notebook.fleet.terms)
    teach(notebook, replayed, checks, seen_before=seen_before)
    return replayed, checks


def _adopt(arms: Arms, rows: Ints, replayed: Arms) -> None:
    for name in ("evidence", "probes", "hits", "streak", "untaught", "unseen_time", "left_over"):
        getattr(arms, name)[rows] = getattr(replayed, name)
