"""Indices for an arm with 1,000 states: the closed form against markovianbandit-pkg.

The peer solves any arm from its transition matrices. It gets its fastest setting (no test of
indexability), and its compilation and the building of its matrices are not timed.
"""

from collections.abc import Callable
from time import process_time

import numpy as np

from nextprobe.model.arrays import Floats
from nextprobe.model.profiles import Profiles

STATES = 1000
_Q = 0.002
_CALLS = 200  # of the closed form in one timing, since one call is too short to time


def measure(repeats: int = 5) -> tuple[list[float], list[float]]:
    """CPU seconds for all the arm's indices: ours, and the peer's. Fails if the values differ."""
    # The arm's last state is absorbing, so its profile is a table that holds its last value.
    p = 1 - (1 - _Q) ** np.arange(STATES)
    ages, same_row = np.arange(STATES), np.zeros(STATES, np.int64)

    def ours() -> Floats:
        return Profiles.tables([p]).take(same_row).index(ages)

    peer = _peer(p)
    np.testing.assert_allclose(ours(), peer(), rtol=1e-6, atol=1e-9)
    timings = [(_seconds(ours, _CALLS), _seconds(peer, 1)) for _ in range(repeats)]
    return [pair[0] for pair in timings], [pair[1] for pair in timings]


def _peer(p: Floats) -> Callable[[], Floats]:
    with np.errstate():  # Importing it changes NumPy's error handling.
        from markovianbandit.whittle_computation import compute_whittle_indices

    rest, probe = np.eye(STATES, k=1), np.zeros((STATES, STATES))
    rest[-1, -1] = 1
    probe[:, 0], probe[:, 1] = p, 1 - p
    return lambda: compute_whittle_indices(rest, probe, -p, -p, check_indexability=False)[1]


def _seconds(work: Callable[[], Floats], calls: int) -> float:
    start = process_time()
    for _ in range(calls):
        work()
    return (process_time() - start) / calls
