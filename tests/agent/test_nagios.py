"""The Nagios preset and our examples of it, with the real monitoring plugins."""

import shlex
import ssl
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from tests.agent.support import assert_inconclusive, outcome_of, python, replay
from tests.support.programs import require_program

DEPLOY = Path(__file__).parents[2] / "deploy"


def plugin(name):
    return require_program(name, "monitoring-plugins-basic", ["/usr/lib/nagios/plugins"])


def certificate(path, days):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", path]
    request = ["req", "-x509", *key, "-out", path, "-subj", f"/CN={path.name}", "-days", str(days)]
    subprocess.run([require_program("openssl", "openssl"), *request], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context


class Page(BaseHTTPRequestHandler):
    def do_GET(self):
        with suppress(OSError):
            self.send_response(self.server.status)
            self.end_headers()


@pytest.fixture
def site(tmp_path):
    """Its own certificate is about to expire. A client that sends no name gets a good one."""
    default, own = certificate(tmp_path / "default", 900), certificate(tmp_path / "localhost", 3)
    default.sni_callback = lambda client, name, _: setattr(
        client, "context", own if name else default
    )
    with HTTPServer(("127.0.0.1", 0), Page) as server:
        server.socket = default.wrap_socket(server.socket, server_side=True)
        server.status, server.address = 200, f"https://localhost:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def test_the_compose_example_judges_the_sites_own_certificate(site):
    plugin("check_tcp")
    words = shlex.split(
        yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["agent"]["command"]
    )
    outcome = outcome_of(words[words.index("--") + 1 :], "nagios", address=site.address)
    assert outcome.state == "abnormal"
    assert "Certificate 'localhost' expires" in outcome.detail


def test_the_manuals_check_http_asks_the_components_port_and_fails_an_error_page(site):
    def check(status):
        site.status = status
        command = [plugin("check_http"), "-H", "{host}", "-p", "{port}", "--ssl", "--sni"]
        return outcome_of(command, "nagios", address=site.address)

    assert check(200).state == "healthy"
    [missing], [again], [broken] = (check(status).indicators for status in (404, 404, 500))
    assert missing == again != broken
    assert missing.startswith("nagios:check_http:HTTP WARNING")


@pytest.mark.parametrize("preset", ["nagios", None])
@pytest.mark.parametrize(
    "command",
    [
        python("import absent"),
        python("print('Checking'); import absent"),
        ["sh", "-c", "echo 'sudo: a password is required' >&2; exit 1"],
        ["sh", "-c", "echo 'Usage: check -w WARNING -c CRITICAL'; exit 2"],
        ["sh", "-c", "if"],
    ],
)
def test_a_broken_plugin_is_no_finding(preset, command):
    assert_inconclusive(outcome_of(command, preset), "no status line", "--exit-code")


def test_a_status_line_counts_however_the_plugin_ends_unless_the_user_waives_it():
    def state(line, *rules, ending="kill -KILL $$"):
        return outcome_of(["sh", "-c", f"printf '{line}'; {ending}"], "nagios", rules).state

    assert state("CRITICAL - a rootkit") == state("WARNING - a rootkit") == "abnormal"
    assert state("CRITICAL - a rootkit", ending="exit 255") == "abnormal"
    assert state("OK - no CRITICAL file") == state("WARNING", "1=healthy") == "inconclusive"
    assert state("WARNING", "1=healthy", ending="exit 1") == "healthy"


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("load 0.68, 0.3|load1=0.68", "load 12.5, 3.1|load1=12.5", True),
        ("79380MiB (76% inode=97%)", "120MiB (1% inode=9%)", True),
        ("pid 412 since Mon Jan 4 10:02:11", "pid 9 since Tue Feb 15 23:00:01", True),
        ("port 4444 is open", "port 5555 is open", False),
        ("4444/tcp is open", "5555/tcp is open", False),
        ("login from 192.0.2.1", "login from 192.0.2.2", False),
        ("found /srv/1.php", "found /srv/2.php", False),
        ("CVE-2024-3094", "CVE-2024-6387", False),
    ],
)
def test_an_indicator_holds_what_was_found_and_no_measurement(first, second, is_same):
    [one], [other] = (
        replay("nagios", f"CRITICAL - {text}".encode(), code=2).indicators
        for text in (first, second)
    )
    assert (one == other) == is_same


def test_the_systemd_unit_hides_no_files_from_a_scan():
    lines = (DEPLOY / "systemd/nextprobe-agent@.service").read_text().splitlines()
    unit = dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))
    assert unit["ProtectHome"] == "read-only"
    assert not unit.keys() & {"DynamicUser", "PrivateTmp", "ProtectKernelModules"}


@pytest.mark.parametrize(
    ("line", "code", "state"),
    [
        ("cannot read /etc/check.conf", 1, "inconclusive"),
        ("HTTP OK: HTTP/1.1 200 OK", 1, "inconclusive"),
        ("Warning: 3 unknown modules", 1, "abnormal"),
        ("3 unknown modules | modules=3", 1, "abnormal"),
        ("connect to address 192.0.2.1 and port 22: Connection refused", 2, "abnormal"),
    ],
)
def test_code_1_is_a_finding_only_with_a_line_like_a_plugins(line, code, state):
    assert replay("nagios", line.encode(), code=code).state == state
