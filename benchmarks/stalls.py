"""Whether long jobs and long histories slow other requests."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import numpy as np

from benchmarks.results import Row, number, print_table, seconds
from benchmarks.workload import SLOT, Connection, Workload

_POLL_EVERY = 0.02


def print_stalls(workload: Workload) -> None:
    # A pool's prior is refitted at least once in this many reports.
    batches = [workload.next_batch(1000)[1] for _ in range(workload.size // 4000 + 1)]
    inventory = next(workload.inventories("learned", prefix="new-"))
    jobs: dict[str, Callable[[], object]] = {
        "Nothing": partial(time.sleep, 2),
        "A plan": partial(workload.connection.send, "GET", "/v1/plan"),
        "Batches of reports, through a refit of the prior": lambda: [
            *map(workload.post_reports, batches)
        ],
        "An import of 100,000 more": partial(workload.post_components, inventory),
    }
    header = ["Job", "Its seconds", "Schedule: median ms", "99th percentile", "Slowest"]
    rows = [[name, *map(number, _while_polling(workload, job))] for name, job in jobs.items()]
    print_table(f"Long jobs at {workload.size:,} components", header, rows)


def _while_polling(workload: Workload, job: Callable[[], object]) -> list[float]:
    """Requests are timed from when they fall due, so a stall counts for all that it delays."""
    reader, latencies = Connection(workload.server), []

    def ask(turn: int) -> None:  # Two slots in turn, so that no answer is a kept one.
        reader.send("GET", f"/v1/schedule?at={(workload.slot + turn % 2) * SLOT}")

    ask(1)
    with ThreadPoolExecutor(1) as thread:
        running, started = thread.submit(seconds, job), time.perf_counter()
        for turn in count():
            due = started + turn * _POLL_EVERY
            if running.done() and due > started + running.result():
                break
            time.sleep(max(due - time.perf_counter(), 0))
            ask(turn)
            latencies.append(1000 * (time.perf_counter() - due))
    return [running.result(), *np.percentile(latencies, [50, 99, 100])]


def history_rows(workload: Workload) -> list[Row]:
    """Each request with 20 reports a component, against the same with 2."""
    send, one = workload.connection.send, f"/v1/components/{workload.ids[0]}"

    def batch() -> float:
        return seconds(workload.post_reports, workload.next_batch(1)[1])

    def new_slot() -> float:
        workload.slot += 1
        return seconds(workload.schedule)

    def read(path: str) -> Callable[[], float]:
        return lambda: seconds(send, "GET", path.format(at=workload.slot * SLOT))

    requests = {
        "A report": batch,
        "A schedule": new_slot,
        "A component": read(one),
        "A page of its history": read(f"{one}/history?limit=2"),
        "A page of findings": read("/v1/findings"),
        "A page of coverage": read("/v1/coverage"),
        "The cost over time": read("/v1/pools/default/trend?at={at}"),
    }

    def measure() -> list[list[float]]:
        return [[1000 * request() for _ in range(30)] for request in requests.values()]

    short = measure()
    for _ in range(18):
        workload.post_reports(workload.next_batch(workload.size)[1])
    return [Row(name, "ms", *pair) for name, *pair in zip(requests, measure(), short, strict=True)]
