"""A scan of many targets, through the shipped nginx configuration to a real server."""

import gzip
import json
import socket
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import httpx
import pytest

from nextprobe.client import Client
from tests.support.ports import free_port, wait_until
from tests.support.programs import require_program
from tests.support.sensors import finding

SHIPPED = Path(__file__).parents[2] / "deploy/nginx/nginx.conf"


@pytest.fixture
def proxy(server, tmp_path):
    """Its URL. TLS is left out."""
    port, lines = free_port(), SHIPPED.read_text().splitlines()
    text = "\n".join(line for line in lines if "ssl_" not in line and "replica:" not in line)
    text = text.replace("/tmp/", f"{tmp_path}/").replace("/dev/stdout", f"{tmp_path}/log")
    text = text.replace("8443 ssl", f"127.0.0.1:{port}")
    (path := tmp_path / "nginx.conf").write_text(
        text.replace("nextprobe:8000", f"127.0.0.1:{server.port}")
    )
    nginx = require_program("nginx", "nginx-light")

    def is_listening():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([nginx, "-e", "stderr", "-c", path, "-g", "daemon off;"]) as process:
        try:
            wait_until(is_listening, "nginx")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def test_the_number_of_covered_targets_loses_no_finding(server, proxy):
    targets = [f"https://service-{n}.shop.example" for n in range(3000)]
    found = json.dumps(finding(targets[0], at=1_600_000_000)).encode()
    with Client(proxy, server.token) as client:
        client.import_components({"id": target} for target in targets)
        assert client.ingest("nuclei", gzip.compress(found), covered=targets).accepted == 3000
        assert [each.component for each in client.findings()] == targets[:1]
        assert client.ingest("nuclei", b"", covered=targets[1:]).accepted == 2999

    headers = {"Authorization": f"Bearer {server.token}"}
    with httpx.Client(base_url=proxy, headers=headers, trust_env=False, timeout=60) as http:
        answer = http.post("/v1/ingest/nuclei", params={"covered": targets[1:1101]})
        assert answer.json()["accepted"] == 1100

    # HTTPX refuses to send so long a URL.
    with closing(HTTPConnection("127.0.0.1", httpx.URL(proxy).port)) as plain:
        plain.request("POST", "/v1/ingest/nuclei?covered=" + "a" * 66_000)
        refusal = plain.getresponse()
        assert refusal.status == 414 and b"last line of the body" in refusal.read()
