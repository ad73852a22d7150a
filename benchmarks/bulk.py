"""Imports, batches and restarts, against the raw database driver."""

from contextlib import closing

from benchmarks.raw_driver import Twin, read_components
from benchmarks.results import Row, seconds
from benchmarks.workload import Connection, Workload

_BATCH = 1000
_BATCHES = 40
_RESTARTS = 3
_MOST_MEGABYTES = 700


def load_rows(workload: Workload, twin_url: str, target: float | None = None) -> list[Row]:
    """Fills the empty server."""
    imports, batches = [], []
    with closing(Twin(workload.server.database_url, twin_url)) as twin:
        for keys, body in zip(workload.parts(), workload.inventories(), strict=True):
            ours = seconds(workload.post_components, body)
            imports.append((len(keys) / ours, len(keys) / twin.copy_import(keys)))
        twice = (keys for keys in workload.parts() for _ in range(2))
        for keys, body in zip(twice, workload.first_reports(), strict=True):
            workload.post_reports(body)
            twin.copy_reports(list(keys))
        for _ in range(_BATCHES):
            rows, body = workload.next_batch(_BATCH)
            ours = seconds(workload.post_reports, body)
            batches.append((_BATCH / ours, _BATCH / twin.copy_reports(rows.tolist())))
    megabytes = workload.megabytes()
    return [
        Row("Reports in batches of 1,000", "/s", *zip(*batches, strict=True), at_least=target),
        Row("Components imported", "/s", *zip(*imports, strict=True), at_least=target),
        Row(
            "Memory after the import and first reports", "MB", [megabytes], at_most=_MOST_MEGABYTES
        ),
    ]


def restart_rows(workload: Workload, target: float | None) -> list[Row]:
    server, ours, driver = workload.server, [], []
    for _ in range(_RESTARTS):
        server.stop()
        ours.append(seconds(lambda: server.start().http.get("/readyz").raise_for_status()))
        driver.append(seconds(read_components, server.database_url, workload.size))
    workload.connection = Connection(server)
    workload.schedule()
    return [
        Row("Memory after a restart", "MB", [workload.megabytes()], at_most=_MOST_MEGABYTES),
        Row("Restart until ready", "s", ours, driver, at_most=target),
    ]
