"""Requests a second from 32 connections, which `wrk` drives on loopback."""

import json
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from benchmarks.results import Row
from benchmarks.workload import UNLIMITED, K, Workload
from tests.support.ports import free_port, wait_until

_CONNECTIONS = 32
_SECONDS = 2


def read_row(workload: Workload, rounds: int) -> Row:
    key = _new_key(workload, "viewer")
    with _bare_server(workload.connection.send("GET", "/v1/schedule")) as bare:
        rates = [
            [_rate([url], "/v1/schedule", key) for url in (workload.server.url, bare)]
            for _ in range(rounds)
        ]
    return Row("A repeated schedule, with a key", "/s", *zip(*rates, strict=True), at_least=0.4)


def report_row(
    workload: Workload, urls: Sequence[str], rounds: int, target: float | None = None
) -> Row:
    key, width = _new_key(workload, "sensor"), len(str(workload.size))
    body = f"""string.format('{{"component": "host-%0{width}d", "state": "healthy"}}',
        math.random({workload.size}))"""
    with _bare_server(b"") as bare:
        rates = [
            [_rate(each, "/v1/observations", key, body) for each in (urls, [bare])]
            for _ in range(rounds)
        ]
    return Row("Single durable reports", "/s", *zip(*rates, strict=True), at_least=target)


def lease_rows(workload: Workload, urls: Sequence[str]) -> list[Row]:
    """With a budget so large that it is not what limits."""
    key, rows = _new_key(workload, "sensor"), []
    workload.configure(budget=UNLIMITED)
    for count in (1, 100):
        body = f"""'{{"count": {count}}}'"""
        rates = [count * _rate(urls, "/v1/leases", key, body)]
        rows.append(Row(f"Leases, {count} a request", "/s", rates))
    workload.configure(budget=K)
    return rows


def _new_key(workload: Workload, role: str) -> str:
    answer = workload.connection.send("POST", "/v1/keys", {"name": role, "role": role})
    return json.loads(answer)["token"]


def _rate(urls: Sequence[str], path: str, key: str, lua_body: str | None = None) -> float:
    """The connections are shared out among the servers, and their rates added."""
    wrk = shutil.which("wrk") or sys.exit("wrk is not installed; on Debian: apt-get install wrk")
    command = [wrk, "-t1", f"-c{_CONNECTIONS // len(urls)}", f"-d{_SECONDS}s", "--timeout=30s"]
    command += ["-H", f"Authorization: Bearer {key}", "-H", "Content-Type: application/json"]
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        if lua_body:
            script.write("math.randomseed(os.time())\n")
            script.write(f"function request() return wrk.format('POST', nil, nil, {lua_body}) end")
            script.flush()
            command += ["-s", script.name]
        runs = [subprocess.Popen([*command, url + path], stdout=subprocess.PIPE) for url in urls]
        outputs = [run.communicate()[0].decode() for run in runs]
    assert not any("Non-2xx" in text or "Socket errors" in text for text in outputs), outputs
    return sum(map(float, re.findall(r"Requests/sec:\s*([\d.]+)", "".join(outputs))))


@contextmanager
def _bare_server(schedule: bytes) -> Iterator[str]:
    port = free_port()

    def is_listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "schedule.json")).write_bytes(schedule)
        server = subprocess.Popen([sys.executable, "-m", "benchmarks.bare_app", str(port), file])
        try:
            wait_until(is_listening, "the baseline server")
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()
            server.wait()
