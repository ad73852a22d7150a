"""One client that stays within the limits, or ignores them, against a real server."""

import gzip
import json
import re
import resource
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from nextprobe.units import format_time
from tests.support.api import problem
from tests.support.ports import wait_until
from tests.support.servers import ServerProcess

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")

REPORT = {"component": "a", "state": "healthy"}


def megabytes(server, field):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1e3


@contextmanager
def under_100_megabytes(server):
    Path(f"/proc/{server.process.pid}/clear_refs").write_text("5")  # Forgets the peak so far.
    before = megabytes(server, "VmRSS")
    yield
    assert megabytes(server, "VmHWM") - before < 100


def started(folder, **settings):
    server = ServerProcess(f"sqlite:///{folder}/nextprobe.db", **settings).start()
    server.http.put("/v1/components/a").raise_for_status()
    server.http.put("/v1/pools/empty").raise_for_status()
    return server


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """A server that may take 600 MB more than it has now, its threads' stacks included."""
    with started(tmp_path_factory.mktemp("capped")) as server:
        most = round((megabytes(server, "VmData") + 600) * 1e6)
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (most, most))
        yield server


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with started(tmp_path_factory.mktemp("impatient"), body_timeout="1s") as server:
        yield server


@pytest.fixture
def greedy(capped):
    """The token of a key of its own."""
    return capped.http.post("/v1/keys", json={"name": "greedy", "role": "admin"}).json()["token"]


@contextmanager
def connected(server, count=1):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
    with ExitStack() as stack:
        address = ("127.0.0.1", server.port)
        yield [stack.enter_context(socket.create_connection(address, 60)) for _ in range(count)]


def unread_bytes(server):
    """In the system's queues, to or from the server."""
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    ours = [each for each in sockets if f"0100007F:{server.port:04X}" in each[1:3]]
    return sum(int(queued, 16) for each in ours for queued in each[4].split(":"))


def head(token, target, length=0):
    lines = [f"{target} HTTP/1.1", "Host: x", f"Authorization: Bearer {token}"]
    return "\r\n".join([*lines, f"Content-Length: {length}", "", ""]).encode()


def read_to_end(connection):
    received = bytearray()
    with suppress(ConnectionError):
        while part := connection.recv(1 << 20):
            received += part
    return received


def assert_others_are_served(server):
    batch = json.dumps([REPORT | {"detail": "x" * 1000}] * 400).encode()
    for body in (batch, gzip.compress(batch), gzip.compress(json.dumps(REPORT).encode())):
        assert server.http.post("/v1/observations", content=body).status_code == 200
    for path in ("/v1/schedule", "/healthz", "/readyz", "/metrics"):
        assert server.http.get(path).status_code == 200


def fields(count):
    return b"{%s}" % b",".join(b'"f%d":1' % number for number in range(count))


def hit(detail):
    return b'{"component": "a", "state": "abnormal", "detail": %s}' % detail


@pytest.mark.parametrize(
    ("target", "make_body", "status"),
    [
        ("POST /v1/leases", lambda: fields(1_000_000), 413),
        ("PUT /v1/pools/a", lambda: fields(250_000), 422),
        ("PUT /v1/components/b", lambda: b'{"labels": %s}' % fields(250_000), 422),
        ("PUT /v1/pools/a", lambda: b'{"blackouts": [{"days": [%s1]}]}' % (b"1," * 250_000), 422),
        ("POST /v1/observations", lambda: hit(b'"%s\xf0\x9f\x98\x80"' % (b"x" * 60_000_000)), 200),
        ("POST /v1/observations", lambda: hit(b"[%s1]" % (b"1234567890123," * 1_000_000)), 200),
        ("POST /v1/ingest/falco", lambda: b'{"a": [%s1]}' % (b"[]," * 1_600_000), 413),
    ],
    ids=["fields", "fewer fields", "labels", "list", "detail", "listed detail", "brackets"],
)
def test_a_wasteful_body_takes_under_100_megabytes(capped, target, make_body, status):
    body = gzip.compress(make_body(), 1)
    with under_100_megabytes(capped):
        assert capped.http.request(*target.split(), content=body).status_code == status


def test_a_batch_of_hits_and_its_closing_take_under_100_megabytes(tmp_path):
    ids = [f"host-{number}" for number in range(10_000)]
    report = {"state": "abnormal", "indicators": ["malware"], "detail": "x" * 400}
    body = json.dumps([report | {"component": name} for name in ids]).encode()  # 5 MB
    with started(tmp_path) as server:
        hosts = [{"id": name, "labels": {"note": "x" * 1000}} for name in ids]
        server.http.post("/v1/components", json=hosts).raise_for_status()
        with under_100_megabytes(server):
            receipt = server.http.post("/v1/observations", content=body).json()
            closed = server.http.post("/v1/findings/close", json={"indicator": "malware"}).json()
    assert receipt["accepted"] == len(closed["done"]) == len(ids)


def test_five_megabytes_of_the_shortest_reports_or_alerts_take_under_100(tmp_path):
    ids = [f"h{number}" for number in range(120_000)]
    alert = {"rule": "r", "priority": "Error", "time": format_time(time.time())}
    bodies = {
        "/v1/observations": [{"component": name, "state": "healthy"} for name in ids],
        "/v1/ingest/falco": [alert | {"hostname": name} for name in ids[:54_000]],
    }
    with started(tmp_path) as server:
        server.http.post("/v1/components", json=[{"id": name} for name in ids]).raise_for_status()
        for path, records in bodies.items():
            with under_100_megabytes(server):
                assert server.http.post(path, json=records).json()["accepted"] == len(records)


def test_many_inflating_bodies_at_once_fit_under_the_cap(capped, greedy):
    body = gzip.compress(b" " * 60_000_000, 1)
    with capped.connect(greedy) as client, ThreadPoolExecutor(12) as threads:
        sent = [threads.submit(client.post, "/v1/leases", content=body) for _ in range(12)]
        assert capped.http.post("/v1/observations", json=REPORT).status_code == 200
        assert {each.result().status_code for each in sent} <= {200, 503}


def test_padded_long_polls_hold_up_nobody(capped, greedy):
    body = b'{"pool": "empty", "wait": "1m"}'.ljust(17_000)
    with connected(capped, 8) as polls, capped.connect(greedy) as same_key:
        for poll in polls:
            poll.sendall(head(greedy, "POST /v1/leases", len(body)) + body)
        assert same_key.post("/v1/leases", content=b'{"pool": "empty"}'.ljust(17_000)).is_success
        assert_others_are_served(capped)


def test_stalled_large_uploads_use_up_only_their_own_share(capped, greedy):
    with connected(capped, 4) as uploads, capped.connect(greedy) as same_key:
        for upload in uploads:
            upload.sendall(head(greedy, "POST /v1/observations", 2**26) + bytes(2**26 - 1))
        # Or the next request could take some of the share first, and an upload be refused.
        wait_until(lambda: unread_bytes(capped) == 0, "the uploads to arrive")

        def refusal():
            answer = same_key.post("/v1/observations", content=b" " * 1_000_000)
            return answer.status_code == 503 and problem(answer, 503)

        assert "NEXTPROBE_MAX_BODY_BYTES" in wait_until(refusal, "the share to be used up")
        assert_others_are_served(capped)


@pytest.mark.parametrize("body", [b"", b'{"pool": "empty", "wait": "1m"}'], ids=["bodies", "polls"])
def test_600_requests_that_wait_use_up_only_their_own_share(capped, greedy, body):
    with capped.connect(greedy) as same_key:
        with connected(capped, 600) as waiting:
            for connection in waiting:
                connection.sendall(head(greedy, "POST /v1/leases", len(body) or 100) + body)
            wait_until(lambda: same_key.get("/v1/whoami").is_error, "the share to be used up")
            assert "NEXTPROBE_MAX_REQUESTS" in problem(same_key.get("/v1/whoami"), 503)
            assert same_key.get("/metrics").status_code == 200
            assert_others_are_served(capped)
        wait_until(lambda: same_key.get("/v1/whoami").is_success, "the share to be free")


def test_a_body_that_stalls_gets_408_and_its_connection_ends(impatient):
    with connected(impatient) as (connection,):
        connection.sendall(head(impatient.token, "POST /v1/observations", 1_000_000) + b"{")
        answer = connection.recv(1000)
        with pytest.raises(ConnectionError):
            wait_until(lambda: not connection.send(b" "), "the server to hang up")
    assert answer.startswith(b"HTTP/1.1 408")


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"", b""),
        (b"GET /healthz HTTP/1.1\r\nHost:", b""),
        (b"GET /healthz HTTP/1.1\r\n" + b"a: b\r\n" * 201 + b"\r\n", b"HTTP/1.1 400"),
        (b"GET /healthz HTTP/1.1\r\nHost: ".ljust(131_073, b"x"), b"HTTP/1.1 400"),
    ],
    ids=["silent", "stalled", "many", "large"],
)
def test_headers_are_limited_in_time_and_size(impatient, sent, answer):
    with connected(impatient) as (connection,):
        connection.sendall(sent)
        assert read_to_end(connection)[:12] == answer


def test_an_answer_that_is_not_read_is_dropped(impatient):
    reports = [REPORT | {"id": str(number), "detail": "\1" * 8000} for number in range(400)]
    impatient.http.post("/v1/observations", json=reports).raise_for_status()
    path = "/v1/components/a/history?limit=400"
    whole = impatient.http.get(path).content

    def answered():
        return impatient.log.count("/v1/components/{id}/history")

    with connected(impatient) as (connection,):
        connection.sendall(head(impatient.token, f"GET {path}"))
        wait_until(lambda: answered() == 2, "the server to give up")
        assert len(read_to_end(connection)) < len(whole)
