"""Keeps one key from taking everything. All of this is used from the event loop only."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager

from nextprobe.problems import Unavailable


class Shares:
    """Something limited, of which a key may hold as much as is still free.

    So a key by itself gets `most`. Beside it a second gets half of that, a third a quarter, and
    all together less than twice `most`. There is room for a newcomer, with no need to know how many
    keys are in use.
    """

    def __init__(self, most: int) -> None:
        self.most, self.total = most, 0
        self._held: Counter[str] = Counter()

    def take(self, key: str, amount: int) -> bool:
        if self._held[key] + amount > 2 * self.most - self.total:
            return False
        self._held[key] += amount
        self.total += amount
        return True

    def give_back(self, key: str, amount: int) -> None:
        self._held[key] -= amount
        self.total -= amount


class Turns:
    """Lets a few work at once, while the others wait.

    `Turns("reads", 8, 2)` lets eight work, and two of them for one key. A key's other requests wait
    in a queue of its own, so they are never ahead of another key's. With `Turns("reads", 8, 2, 1)`,
    `turn(key, kind)` also lets only one of a key's two be of each kind.
    """

    def __init__(self, what: str, *at_once: int, longest_wait: float) -> None:
        self._what, self._at_once, self._longest_wait = what, at_once, longest_wait
        self._queues: dict[tuple[Hashable, ...], asyncio.Semaphore] = {}

    @asynccontextmanager
    async def turn(self, *names: Hashable) -> AsyncIterator[None]:
        held, give_up_at = [], asyncio.get_running_loop().time() + self._longest_wait
        try:
            for depth in range(len(names), -1, -1):
                queue = self._queue(names[:depth])
                await (self._wait(queue, give_up_at) if queue.locked() else queue.acquire())
                held.append(queue)
            yield
        finally:
            for queue in held:
                queue.release()

    async def _wait(self, queue: asyncio.Semaphore, give_up_at: float) -> None:
        try:
            async with asyncio.timeout_at(give_up_at):
                await queue.acquire()
        except TimeoutError:
            raise Unavailable(
                f"too many {self._what} are waiting; send this request again",
                type="too-many-requests",
            ) from None

    def _queue(self, names: tuple[Hashable, ...]) -> asyncio.Semaphore:
        if names not in self._queues:
            self._queues[names] = asyncio.Semaphore(self._at_once[len(names)])
        return self._queues[names]
