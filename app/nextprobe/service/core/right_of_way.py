"""Lets a request for the schedule finish while long work in Python stands still.

Sharing the interpreter would slow that request tenfold. It lets go at each NumPy call, query and
write to a socket, and then waits to get it back.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# A request that takes longer is waiting for something else, maybe for the long work itself.
_LONGEST = 0.03


class RightOfWay:
    """Only the newest request has it, so that a stream of them cannot stop long work for good."""

    def __init__(self) -> None:
        self._newest = threading.Lock(), 0.0  # held while it runs, and when its right ends

    @contextmanager
    def take(self) -> Iterator[None]:
        running = threading.Lock()
        with running:
            self._newest = running, time.monotonic() + _LONGEST
            yield

    @property
    def is_taken(self) -> bool:
        running, ends_at = self._newest
        return running.locked() and time.monotonic() < ends_at

    def give(self) -> None:
        running, ends_at = self._newest
        if running.acquire(timeout=max(ends_at - time.monotonic(), 0)):
            running.release()
