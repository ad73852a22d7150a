"""The queues of long polls."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager


class WaitingRoom:
    """Of the polls that wait for a pool, only the first looks for work.

    What it cannot get, the others cannot either. So a report costs one look however many wait.
    """

    def __init__(self) -> None:
        self._queues: dict[str, dict[asyncio.Event, None]] = {}

    @contextmanager
    def place(self, pool: str) -> Iterator[asyncio.Event]:
        """An event that is set once this poll is the first."""
        queue, is_first = self._queues.setdefault(pool, {}), asyncio.Event()
        queue[is_first] = None
        next(iter(queue)).set()
        try:
            yield is_first
        finally:
            del queue[is_first]
            if queue:
                next(iter(queue)).set()
            else:
                del self._queues[pool]
