"""The agent's Nmap preset, with the real Nmap and listeners on loopback."""

import socket

import pytest

from nextprobe.client import Client
from tests.agent.support import assert_inconclusive, outcome_of, run_once
from tests.support.ports import wait_until
from tests.support.programs import require_program


@pytest.fixture
def client(server):
    with Client(server.url, server.token) as connected:
        connected.set_pool("ports", slot="1s")
        connected.set_component("gateway", pool="ports", address="127.0.0.1")
        yield connected


@pytest.fixture
def scan(server, client, tmp_path):
    """Runs the agent once, and returns the observation that came of it."""
    nmap = [require_program("nmap", "nmap"), "-n", "-Pn", "-sT", "-oX", "-"]

    def run(*options, wrapper=()):
        before = len(list(client.history("gateway")))
        wait_until(lambda: client.schedule("ports").items, "the next slot")
        command = [*wrapper, *nmap, *options, "{host}"]
        agent = run_once(server, tmp_path, command, "--preset", "nmap", "--pool", "ports")
        assert agent.process.returncode == 0
        assert not list(client.leases())
        newest, *older = client.history("gateway")
        assert len(older) == before
        return newest

    return run


def test_a_port_that_opens_is_a_finding_until_it_is_accepted(client, scan):
    with socket.create_server(("127.0.0.1", 0)) as service, socket.socket() as intruder:
        intruder.bind(("127.0.0.1", 0))  # Ours, and closed until it listens.
        usual, new = service.getsockname()[1], intruder.getsockname()[1]
        ports = ["-p", f"{usual},{new}"]
        assert scan(*ports).state == "healthy"

        intruder.listen()
        assert scan(*ports).state == "abnormal"
        [finding] = client.findings()
        assert str(new) in finding.detail

        client.close_finding(finding.id, accept_ports=True)
        assert scan(*ports).state == "healthy"


def test_a_run_that_scans_nothing_or_fails_is_inconclusive(scan):
    with socket.create_server(("127.0.0.1", 0)) as service:
        port = str(service.getsockname()[1])
        assert scan("-p", port, "--exclude", "127.0.0.1").state == "inconclusive"
    failed = scan("-p", "70000")
    assert failed.state == "inconclusive"
    assert "65535" in failed.detail


def test_the_components_own_and_expected_ports_are_scanned(client, scan):
    with socket.create_server(("127.0.0.1", 0)) as own, socket.socket() as stopped:
        stopped.bind(("127.0.0.1", 0))
        port, expected = own.getsockname()[1], stopped.getsockname()[1]
        client.set_component(
            "gateway", address=f"127.0.0.1:{port}", expected_ports=[port, expected]
        )
        seen = scan("-{ip_version}", "-p", "{ports}")
    assert (seen.state, seen.detail) == ("abnormal", f"expected but not open: {expected}/tcp")


def test_an_open_port_counts_although_the_scan_is_then_killed(client, scan):
    client.set_component("gateway", expected_ports=[])
    killed = ["sh", "-c", '"$@" | sed "/<runstats/,\\$d"; kill -KILL $$', "sh"]
    with socket.create_server(("127.0.0.1", 0)) as intruder:
        assert scan("-p", str(intruder.getsockname()[1]), wrapper=killed).state == "abnormal"


def test_ipv6_needs_its_option_and_the_report_says_so():
    if not socket.has_dualstack_ipv6():
        pytest.skip("this machine has no IPv6")
    with socket.create_server(("::1", 0), family=socket.AF_INET6) as service:
        port = service.getsockname()[1]
        nmap = [require_program("nmap", "nmap"), "-n", "-Pn", "-sT", "-oX", "-", "{host}"]
        assert_inconclusive(outcome_of([*nmap, "-p", port], "nmap", address="::1"), "pass -6")
        options = ["-{ip_version}", "-p", f"{port},{{ports}}"]
        assert 'state="open"' in outcome_of([*nmap, *options], "nmap", address="::1").output
