"""What the real Nmap writes, about sockets that the tests hold on loopback."""

import socket
import subprocess

import pytest

from tests.support.api import path_of
from tests.support.programs import require_program
from tests.support.sensors import history, ingest

HOST = "127.0.0.1"
VERDICT_SCRIPT = """
local vulns = require "vulns"
categories = {"safe"}
portrule = function(host, port) return port.state == "open" end
action = function(host, port)
  local state = vulns.STATE[nmap.registry.args.state]
  local flaw = {title = "A flaw", state = state, IDS = {CVE = "CVE-2000-0000"}}
  return vulns.Report:new(SCRIPT_NAME, host, port):make_output(flaw)
end
"""


@pytest.fixture
def ports():
    """One that is open, and one that is closed."""
    with socket.create_server((HOST, 0)) as listening, socket.socket() as closed:
        closed.bind((HOST, 0))
        yield listening.getsockname()[1], closed.getsockname()[1]


def nmap(*arguments, target=HOST):
    command = [require_program("nmap", "nmap"), "-n", "-Pn", "-sT", "-oX", "-", *arguments, target]
    return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout


def last(api):
    return api.get(path_of(HOST, "/history"))["items"][0]


def test_a_port_that_opened_and_one_that_closed(sqlite_api, ports):
    new, old = ports
    sqlite_api.add(HOST, expected_ports=[22, old])
    ingest(sqlite_api, "nmap", nmap(f"-p{new},{old}"))
    assert set(last(sqlite_api)["indicators"]) == {f"port:{new}/tcp", f"closed:{old}/tcp"}


def test_a_scan_of_another_port_clears_nothing(sqlite_api, ports):
    sqlite_api.add(HOST, address=f"{HOST}:{ports[0]}")
    ingest(sqlite_api, "nmap", nmap(f"-p{ports[1]}"))
    assert history(sqlite_api, HOST) == ["inconclusive"]


def test_a_host_that_open_hides_gets_a_note(sqlite_api, ports):
    (note,) = ingest(sqlite_api, "nmap", nmap("--open", f"-p{ports[1]}"))["notes"]
    assert "1 host" in note and "--open hides" in note


def test_an_ipv6_address_without_its_flag_is_explained_in_the_leased_report(sqlite_api, ports):
    sqlite_api.add(HOST, address="::1")
    (lease,) = sqlite_api.lease(count=1)
    ingest(sqlite_api, "nmap", nmap(f"-p{ports[0]}", target="::1"), lease=lease["lease"])
    assert last(sqlite_api)["state"] == "inconclusive" and "-6" in last(sqlite_api)["detail"]


@pytest.mark.parametrize(("said", "state"), [("EXPLOIT", "abnormal"), ("NOT_VULN", "healthy")])
def test_a_script_that_uses_the_vulns_library(sqlite_api, ports, tmp_path, said, state):
    (path := tmp_path / "flaw.nse").write_text(VERDICT_SCRIPT)
    sqlite_api.add(HOST)
    output = nmap(f"-p{ports[0]}", f"--script={path}", f"--script-args=state={said},vulns.showall")
    ingest(sqlite_api, "nmap", output)
    assert b"VULNERABLE" in output and last(sqlite_api)["state"] == state
    if state == "abnormal":
        assert last(sqlite_api)["indicators"] == [f"nse:flaw:CVE-2000-0000:{ports[0]}/tcp"]
