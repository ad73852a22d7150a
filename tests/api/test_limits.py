import gzip
import re
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.api import problem
from tests.support.ports import wait_until


@pytest.fixture
def tight(sqlite_url, make_api):
    limits = {"max_body_bytes": 1000, "max_records": 3, "max_nesting": 4, "max_table_length": 3}
    return make_api(sqlite_url, **limits, max_k=20, max_requests=2)


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "limit"),
    [
        ("POST", "/v1/observations", b" " * 1001, 413, "BODY_BYTES"),
        ("POST", "/v1/observations", [b" " * 600] * 2, 413, "BODY_BYTES"),
        ("PUT", "/v1/pools/a", gzip.compress(b" " * 1001), 413, "BODY_BYTES"),
        ("POST", "/v1/observations", b"{}" * 4, 413, "RECORDS"),
        ("POST", "/v1/components", b"id\na\nb\nc\nd", 413, "RECORDS"),
        ("POST", "/v1/observations", b'{"a": [[[[]]]]}', 422, "NESTING"),
        (
            "PUT",
            "/v1/components/a",
            b'{"profile":{"kind":"table","p":[0,0,0,1]}}',
            422,
            "TABLE_LENGTH",
        ),
        ("GET", "/v1/schedule?k=21", b"", 422, "K"),
        ("POST", "/v1/leases", b'{"count": 21}', 422, "K"),
        ("PUT", "/v1/pools/a", b'{"budget": 21}', 422, "K"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_limit(tight, method, path, body, status, limit):
    assert f"NEXTPROBE_MAX_{limit}" in problem(
        tight.http.request(method, path, content=body), status
    )
    assert tight.app.state.intake.held.total == 0


def test_overload_gets_503_and_health_checks_still_answer(tight):
    with ThreadPoolExecutor(2) as threads:
        with tight.service.store.write():  # Writes now queue.
            waiting = [threads.submit(tight.add, name) for name in "ab"]
            wait_until(lambda: tight.service.writer._jobs, "the queue to fill")
            refused = tight.http.get("/v1/schedule")
            assert tight.http.get("/healthz").status_code == 200
        assert [each.result()["created"] for each in waiting] == [1, 1]
    assert "NEXTPROBE_MAX_REQUESTS" in problem(refused, 503)
    assert refused.headers["retry-after"] == "1"
    assert tight.scheduled() == ["a", "b"]


def peak_megabytes(process):
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1e3
    )


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads memory use from /proc")
def test_300_megabytes_of_gzipped_spaces_get_413_in_bounded_memory(server):
    packer = zlib.compressobj(wbits=31)
    body = b"".join(packer.compress(b" " * 1_000_000) for _ in range(300)) + packer.flush()
    before = peak_megabytes(server.process)
    for path in ("/v1/observations", "/v1/components", "/v1/leases"):
        assert "NEXTPROBE_MAX_BODY_BYTES" in problem(server.http.post(path, content=body), 413)
    assert peak_megabytes(server.process) - before < 150


def test_the_default_limits_admit_what_the_contract_promises(sqlite_api):
    body = b"[" + b",".join([b'{"id": "a"}'.ljust(335)] * 100_000) + b"]"
    assert len(body) > 32 * 2**20
    assert sqlite_api.http.post("/v1/components", content=body).json()["created"] == 1
    assert sqlite_api.scheduled(k=10_000) == ["a"]
