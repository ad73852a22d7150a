"""What can be run of the shipped configurations without the sensors themselves."""

import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from tests.formats.sensors import builders
from tests.support.programs import require_program

SHIPPED = Path(__file__).parents[2] / "deploy/sensors"
SERVICE = "nextprobe.example.org"


@pytest.fixture
def run(server):
    """Runs a command that uses curl, and returns the sources of the alerts that it left."""
    require_program("curl", "curl")
    server.http.post("/v1/components", json={"id": "db-1"}).raise_for_status()

    def run(*command):
        subprocess.run(command, check=True, timeout=60, env={"PATH": os.environ["PATH"]})
        alerts = server.http.get("/v1/components/db-1/alerts").json()["items"]
        return [alert["source"] for alert in alerts]

    return run


def on_loopback(url, server):
    assert SERVICE in url
    return url.replace("https://", "http://").replace(SERVICE, f"127.0.0.1:{server.port}")


def test_the_wazuh_script_delivers_an_alert(server, run, tmp_path):
    integration = ElementTree.parse(SHIPPED / "wazuh.xml").find("integration")
    alert = tmp_path / "alert.json"
    alert.write_text(json.dumps(builders.wazuh(timestamp="2020-01-01T00:00:00.000+0000")))
    url = on_loopback(integration.findtext("hook_url"), server)
    assert run(SHIPPED / integration.findtext("name"), alert, server.token, url) == ["wazuh"]


def test_libcurl_takes_the_key_from_falcos_url(server, run):
    key = server.http.post("/v1/keys", json={"name": "falco", "role": "sensor"}).json()
    url = yaml.safe_load((SHIPPED / "falco.yaml").read_text())["http_output"]["url"]
    url = on_loopback(url, server).replace("${NEXTPROBE_TOKEN}", key["token"])
    alert = json.dumps(builders.falco(time="2020-01-01T00:00:00Z"))
    assert run("curl", "--fail", "--silent", "--data-binary", alert, url) == ["falco"]
