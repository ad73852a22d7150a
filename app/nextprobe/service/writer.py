"""The one thread that writes. Reports that wait together share a commit."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

from nextprobe.problems import Unavailable
from nextprobe.service.observations import Outcome, Submission, record_submissions
from nextprobe.service.store import Store
from nextprobe.service.write import Write

Result = TypeVar("Result")

# Past this many reports, a shared commit saves nothing and makes its first member wait.
_LARGEST_GROUP = 2000
# A client has long given up by then, and will send the request again.
_LONGEST_QUEUEING = 30.0


@dataclass(slots=True)
class _Job:
    work: Callable[[Write], Any] | Submission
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
        return self._enqueue(_Job(work))

    def submit_reports(self, submission: Submission) -> Future[Outcome]:
        return self._enqueue(_Job(submission))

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
        room = _LARGEST_GROUP - _size(group[0])
        while self._jobs and (room := room - _size(self._jobs[0])) >= 0:
            group.append(self._jobs.popleft())
        return group

    def _commit(self, group: list[_Job]) -> None:
        if not group:
            return
        submissions = [job.work for job in group if isinstance(job.work, Submission)]
        try:
            with self._store.write() as write:
                work = group[0].work
                results = (
                    [work(write)] if callable(work) else record_submissions(write, submissions)
                )
        except Exception as error:
            for job in group:
                job.future.set_exception(error)
        else:
            for job, result in zip(group, results, strict=True):
                job.future.set_result(result)


def _size(job: _Job) -> int:
    """Any other work fills a group by itself."""
    return len(job.work.reports) if isinstance(job.work, Submission) else _LARGEST_GROUP + 1


def _is_still_wanted(job: _Job) -> bool:
    if not job.future.set_running_or_notify_cancel():
        return False
    if time.monotonic() - job.queued_at > _LONGEST_QUEUEING:
        job.future.set_exception(Unavailable("too many writes are waiting; send the request again"))
        return False
    return True
