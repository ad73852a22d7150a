"""Runs the benchmarks against real server processes on loopback, and prints Markdown tables."""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from benchmarks import bulk, index_peer, ingest, latency, soak, stalls, throughput
from benchmarks.results import Row, print_rows, print_table, spread
from benchmarks.workload import UNLIMITED, Workload
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

_FULL_SIZE = 1_000_000


@contextmanager
def _on_sqlite(size: int) -> Iterator[tuple[Workload, str]]:
    """An empty server, and the URL for a twin database beside its own."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ServerProcess(f"sqlite:///{folder}/served.db", max_k=UNLIMITED) as server,
    ):
        yield Workload(server, size), f"sqlite:///{folder}/twin.db"


def _common_rows(workload: Workload, twin_url: str) -> list[Row]:
    is_full = workload.size == _FULL_SIZE
    loading = bulk.load_rows(workload, twin_url, 0.5 if is_full else None)
    restart = bulk.restart_rows(workload, 2 if is_full else None)
    return latency.schedule_rows(workload) + loading + restart


def sqlite(size: int) -> list[Row]:
    by_size = {}
    for smaller in (size // 100, size // 10):
        with _on_sqlite(smaller) as (workload, twin_url):
            by_size[smaller] = _common_rows(workload, twin_url)
    with _on_sqlite(size) as (workload, twin_url):
        by_size[size] = _common_rows(workload, twin_url)
        rows = by_size[size] + latency.variant_rows(workload)
        urls = [workload.server.url]
        rows += [throughput.read_row(workload), throughput.report_row(workload, urls, 0.15)]
        print_rows(f"SQLite, {size:,} components", rows + throughput.lease_rows(workload, urls))

    def cell(row: Row) -> str:
        return spread(row.ours, row.unit).partition(" (")[0] + (
            f", {row.figure:.2f} of baseline" if row.baseline else ""
        )

    lines = [[same[0].work, *map(cell, same)] for same in zip(*by_size.values(), strict=True)]
    print_table("Side by side", ["Components", *(f"{each:,}" for each in by_size)], lines)
    return rows + by_size[size // 10]


def postgres(size: int) -> list[Row]:
    """Imports and batches go to the first replica, while any other follows."""
    for count in (1, 2):
        with Cluster(durable=True) as cluster, ExitStack() as stack:
            url = cluster.create_database()
            replicas = [
                stack.enter_context(ServerProcess(url, max_k=UNLIMITED)) for _ in range(count)
            ]
            workload, urls = Workload(replicas[0], size), [replica.url for replica in replicas]
            rows = bulk.load_rows(workload, cluster.create_database())[:2]
            rows += [throughput.report_row(workload, urls), *throughput.lease_rows(workload, urls)]
        print_rows(f"PostgreSQL, replicas: {count}, {size:,} components", rows)
    return []


def long_jobs(size: int) -> list[Row]:
    with _on_sqlite(size) as (workload, _):
        workload.load("learned")
        stalls.print_stalls(workload)
    return []


def history(size: int) -> list[Row]:
    with _on_sqlite(size // 10) as (workload, _):
        workload.load()
        title = f"Ten times the history, {workload.size:,} components"
        return print_rows(title, stalls.history_rows(workload))


def sensors(_: int) -> list[Row]:
    times = {case: [1000 * each for each in taken] for case, taken in ingest.measure().items()}
    rows = [
        Row(f"{case}, against {baseline}", "ms", times[case], times[baseline], at_most=target)
        for case, baseline, target in ingest.TARGETS
    ]
    return print_rows("Suricata EVE lines, 10% alerts", rows)


def peer(_: int) -> list[Row]:
    ours, theirs = ([1000 * each for each in times] for times in index_peer.measure())
    row = Row("The index of a 1,000-state arm", "ms", ours, theirs, at_most=0.001)
    return print_rows("Against markovianbandit-pkg", [row])


def memory_soak(size: int) -> list[Row]:
    with _on_sqlite(size) as (workload, _):
        workload.load("learned")
        soak.print_soak(workload)
    return []


_PARTS = {
    "sqlite": sqlite,
    "postgres": postgres,
    "jobs": long_jobs,
    "history": history,
    "sensors": sensors,
    "peer": peer,
    "soak": memory_soak,
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=_PARTS, help="by default, every part")
    parser.add_argument("--size", type=int, default=_FULL_SIZE, help="at least 100,000")
    options = parser.parse_args()
    rows = [row for name in options.only or _PARTS for row in _PARTS[name](options.size)]
    return any(row.is_missed for row in rows)


if __name__ == "__main__":
    sys.exit(main())
