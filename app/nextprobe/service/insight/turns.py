"""Lets reads that take much time and memory run one at a time."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from nextprobe.problems import Unavailable


class Turns:
    """The line is limited, since each that waits holds one of the threads that all reads share."""

    def __init__(self, work: str, places_in_line: int) -> None:
        self._work = work
        self._places, self._turn = threading.Semaphore(places_in_line), threading.Lock()

    @contextmanager
    def take(self) -> Iterator[None]:
        if not self._places.acquire(blocking=False):
            raise Unavailable(f"too many {self._work} are being worked out; try again")
        try:
            with self._turn:
                yield
        finally:
            self._places.release()
