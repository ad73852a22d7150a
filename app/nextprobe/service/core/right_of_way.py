"""Lets a request for the schedule finish while long work in Python stands still.

Sharing the interpreter's lock would slow that request tenfold: the request releases the lock at
each NumPy call, query and write to a socket, and then waits to get it back.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

# A request that takes longer is waiting for something else, maybe for the long work itself.
_LONGEST = 0.03


class _Holder(NamedTuple):
    running: "threading.Lock"
    until: float


class RightOfWay:
    """Only the newest request has it, so a stream of them slows long work but cannot stop it."""

    def __init__(self) -> None:
        self._holder = _Holder(threading.Lock(), 0.0)

    @contextmanager
    def take(self) -> Iterator[None]:
        running = threading.Lock()
        with running:
            self._holder = _Holder(running, time.monotonic() + _LONGEST)
            yield

    @property
    def is_taken(self) -> bool:
        running, until = self._holder
        return running.locked() and time.monotonic() < until

    def give(self) -> None:
        running, until = self._holder
        if running.acquire(timeout=max(until - time.monotonic(), 0)):
            running.release()
