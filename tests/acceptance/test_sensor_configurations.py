"""What can be run of the shipped configurations without the sensors themselves."""

import json
import os
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from tests.formats.sensors import builders
from tests.support.ports import free_port
from tests.support.programs import require_program

SHIPPED = Path(__file__).parents[2] / "deploy/sensors"
KEY = "np_secret"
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


def test_falcos_url_carries_the_key_and_lets_a_reverse_shell_through(server, run):
    key = server.http.post("/v1/keys", json={"name": "falco", "role": "sensor"}).json()
    url = yaml.safe_load((SHIPPED / "falco.yaml").read_text())["http_output"]["url"]
    url = on_loopback(url, server).replace("${NEXTPROBE_TOKEN}", key["token"])
    rule = "Redirect STDOUT/STDIN to Network Connection in Container"
    alert = json.dumps(builders.falco(time="2020-01-01T00:00:00Z", rule=rule, priority="Notice"))
    assert run("curl", "--fail", "--silent", "--data-binary", alert, url) == ["falco"]


@contextmanager
def answering(port, *statuses):
    """A server that gives these statuses in turn. Yields the bodies that it got."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])).split())
            self.send_response(statuses[len(bodies) - 1])
            self.send_header("Location", "/moved")
            self.end_headers()

    with HTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield bodies
        finally:
            server.shutdown()


class WazuhScript:
    """Each of its pauses prints a line and waits for one, so that the test sets the pace."""

    def __init__(self, folder):
        require_program("curl", "curl")
        self.folder, self.port = folder, free_port()
        (folder / "sleep").write_text("#!/bin/sh\necho pause; read -r _ || true\n")
        (folder / "sleep").chmod(0o755)

    def start(self, alert, path=os.environ["PATH"]):
        (file := self.folder / "alert").write_text(alert)
        command = [SHIPPED / "custom-nextprobe", file, KEY, f"http://127.0.0.1:{self.port}/"]
        env = {"PATH": f"{self.folder}:{path}", "NEXTPROBE_SPOOL": str(self.folder)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, env=env, text=True, **pipes)

    def finish(self, process):
        output, _ = process.communicate(timeout=60)
        assert KEY not in output
        return process.returncode, output

    def run(self, alert, **options):
        return self.finish(self.start(alert, **options))


@pytest.fixture
def script(tmp_path):
    return WazuhScript(tmp_path)


def test_the_wazuh_script_retries_a_refused_connection_and_an_overload(script):
    process = script.start("a")
    assert "pause\n" in process.stdout
    with answering(script.port, 503, 200) as bodies:
        assert script.finish(process)[0] == 0
    assert bodies == [[b"a"], [b"a"]]


@pytest.mark.parametrize("status", [308, 401])
def test_the_wazuh_script_fails_on_any_other_status_and_names_it(script, status):
    with answering(script.port, status) as bodies:
        code, output = script.run("a")
    assert (code, len(bodies)) == (1, 1)
    assert str(status) in output


def test_the_wazuh_script_sends_what_it_kept_once_the_service_is_back(script):
    assert [script.run(alert)[0] for alert in "ab"] == [1, 1]
    with answering(script.port, 200, 200, 200) as bodies:
        assert [script.run(alert)[0] for alert in "cd"] == [0, 0]
    assert bodies == [[b"c"], [b"a", b"b"], [b"d"]]


def test_the_wazuh_script_does_not_exit_with_127_without_curl(script):
    code, output = script.run("a", path="/nonexistent")
    assert code == 1 and "curl did not run" in output


def test_fluent_bit_keeps_alerts_on_disk_and_verifies_the_servers_name():
    configuration = yaml.safe_load((SHIPPED / "fluent-bit.yaml").read_text())
    (tail,), (http,) = (configuration["pipeline"][part] for part in ("inputs", "outputs"))
    assert configuration["service"]["storage.path"]
    assert (tail["storage.type"], tail["read_from_head"]) == ("filesystem", "on")
    assert (http["tls.verify_hostname"], http["retry_limit"]) == ("on", "no_limits")
