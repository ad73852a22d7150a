"""The one thread that writes. Reports that wait together share a commit."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

from nextprobe.problems import Unavailable
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write

Item = TypeVar("Item")
Result = TypeVar("Result")

# Past this many reports, a shared commit saves nothing and makes its first member wait.
_LARGEST_GROUP = 2000
# A client has long given up by then, and will send the request again.
_LONGEST_QUEUEING = 30.0


@dataclass(slots=True)
class _Job:
    work: Callable[[Write, Sequence[Any]], Sequence[Any]]  # from items to one result for each
    item: Any
    size: int
    future: Future[Any] = field(default_factory=Future)
    queued_at: float = field(default_factory=time.monotonic)


class Writer:
    """A future is resolved only after the commit. The API's limit on requests bounds the queue."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._jobs: deque[_Job] = deque()
        self._changed = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, name="writer", daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[Write], Result]) -> Future[Result]:
        """Run `work` in a transaction of its own."""
        return self.submit_shared(lambda write, _: [work(write)], None, 0)

    def submit_shared(
        self, work: Callable[[Write, Sequence[Item]], Sequence[Result]], item: Item, size: int
    ) -> Future[Result]:
        """Items that wait in a row for the same `work` are given to it together, in one commit."""
        return self._enqueue(_Job(work, item, size))

    def close(self) -> None:
        """Finish what is queued."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join()

    def _enqueue(self, job: _Job) -> Future[Any]:
        with self._changed:
            if self._is_closed:
                raise Unavailable("the service is stopping; send the request again")
            self._jobs.append(job)
            self._changed.notify()
        return job.future

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._is_closed)
                if not self._jobs:
                    return
            self._commit(list(filter(_is_still_wanted, self._next_group())))

    def _next_group(self) -> list[_Job]:
        group = [self._jobs.popleft()]
        room = _LARGEST_GROUP - group[0].size
        while self._jobs and self._jobs[0].work is group[0].work:
            if (room := room - self._jobs[0].size) < 0:
                break
            group.append(self._jobs.popleft())
        return group

    def _commit(self, group: list[_Job]) -> None:
        if not group:
            return
        try:
            with self._store.write() as write:
                results = group[0].work(write, [job.item for job in group])
        except Exception as error:
            for job in group:
                job.future.set_exception(error)
        else:
            for job, result in zip(group, results, strict=True):
                job.future.set_result(result)


def _is_still_wanted(job: _Job) -> bool:
    if not job.future.set_running_or_notify_cancel():
        return False
    if time.monotonic() - job.queued_at > _LONGEST_QUEUEING:
        job.future.set_exception(Unavailable("too many writes are waiting; send the request again"))
        return False
    return True
