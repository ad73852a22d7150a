"""The shipped configuration, in the real Alertmanager."""

import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from tests.support.ports import free_port, wait_until
from tests.support.programs import require_program

SHIPPED = Path(__file__).parents[2] / "deploy/sensors/alertmanager.yml"


@pytest.fixture
def alertmanager(server, tmp_path):
    """A client of it. Only the service's address and the token's file differ from what ships."""
    program = require_program("prometheus-alertmanager", "prometheus-alertmanager")
    key = server.http.post("/v1/keys", json={"name": "alertmanager", "role": "sensor"}).json()
    token, config = tmp_path / "token", tmp_path / "alertmanager.yml"
    token.write_text(f"{key['token']}\n")
    text = SHIPPED.read_text().replace("https://nextprobe.example.org", server.url)
    assert server.url in text
    config.write_text(text.replace("/etc/nextprobe/token", str(token)))

    address = f"127.0.0.1:{free_port()}"
    command = [
        program,
        f"--config.file={config}",
        f"--storage.path={tmp_path}",
        f"--web.listen-address={address}",
        "--cluster.listen-address=",
    ]
    with (
        subprocess.Popen(command) as process,
        httpx.Client(base_url=f"http://{address}", trust_env=False) as client,
    ):

        def is_ready():
            assert process.poll() is None
            with suppress(httpx.TransportError):
                return client.get("/-/ready").is_success

        try:
            wait_until(is_ready, "Alertmanager to start")
            yield client
        finally:
            process.kill()


def test_a_firing_alert_flags_its_instance_and_an_unknown_one_is_listed(server, alertmanager):
    server.http.post("/v1/components", json=[{"id": "db-1"}, {"id": "db-2"}]).raise_for_status()
    firing = [
        {
            "labels": {"alertname": "ManyLogins", "instance": instance, "severity": "critical"},
            "annotations": {"summary": "Logins are up"},
        }
        for instance in ("DB-2:9100", "stranger:9100")
    ]
    alertmanager.post("/api/v2/alerts", json=firing).raise_for_status()

    def items(path):
        return wait_until(lambda: server.http.get(path).json()["items"], path)

    (alert,) = items("/v1/components/db-2/alerts")
    assert (alert["severity"], alert["title"]) == ("critical", "ManyLogins: Logins are up")
    assert [item["component"] for item in items("/v1/schedule")] == ["db-2", "db-1"]
    assert [item["address"] for item in items("/v1/unmatched")] == ["stranger"]
