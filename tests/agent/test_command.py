import json

import pytest

from nextprobe.agent.command import Command, Target
from nextprobe.problems import InvalidInput
from tests.agent.support import outcome_of, python

ECHO = "import json, os, sys; print(json.dumps([*sys.argv[1:], os.environ['NEXTPROBE_ADDRESS']]))"


def aim(address, *arguments):
    return Command(["check", *arguments], {}, None).aim(Target("component-1", address))


@pytest.mark.parametrize("address", ["a b", "a; echo b", "$(echo a)", "'a\"", "*", "{port}", r"\1"])
def test_an_address_arrives_whole_and_unchanged(address):
    outcome = outcome_of(python(ECHO, "{address}", "--at={address}"), address=address)
    assert json.loads(outcome.detail.splitlines()[1]) == [address, f"--at={address}", address]


@pytest.mark.parametrize("address", ["-h", "--help", " -h", "+short", "@list", "http://-h/"])
def test_an_address_that_looks_like_an_option_starts_nothing(address, tmp_path):
    outcome = outcome_of(["touch", str(tmp_path / "ran")], address=address)
    assert outcome.state == "inconclusive"
    assert "could be read as an option" in outcome.detail
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("address", "host", "port"),
    [
        ("db.example.org:5432", "db.example.org", "5432"),
        ("[2001:db8::1]:22", "2001:db8::1", "22"),
        ("https://user@example.org/a?b", "example.org", "443"),
        ("http://192.0.2.1:8080", "192.0.2.1", "8080"),
    ],
)
def test_host_and_port_come_from_the_address(address, host, port):
    assert aim(address, "{host}", "{port}").arguments == ["check", host, port]


@pytest.mark.parametrize("address", ["example.org", "2001:db8::1", "example.org:99999", "[a"])
def test_a_missing_port_matters_only_to_a_command_that_uses_it(address):
    assert aim(address, "{address}").arguments == ["check", address]
    with pytest.raises(InvalidInput, match="has no port"):
        aim(address, "{port}")


@pytest.mark.parametrize(
    "address", ["192.0.2.0/24", "team/service", "192.0.2.1-50", "192.0.*.1", "3221225985", "a b"]
)
def test_an_address_that_is_not_one_host_has_none(address):
    assert aim(address, "{address}").environment["NEXTPROBE_HOST"] == ""
    with pytest.raises(InvalidInput, match="has no host"):
        aim(address, "{host}")


def test_a_bare_ipv6_address_is_all_host():
    assert aim("2001:db8::1", "{host}").arguments == ["check", "2001:db8::1"]


def test_other_braces_are_left_alone():
    assert aim("a", "{}", '{"a": 1}').arguments == ["check", "{}", '{"a": 1}']


@pytest.mark.parametrize(
    "arguments",
    [
        ["{address}"],
        ["sh", "-c", "check {address}"],
        ["sudo", "/bin/bash", "-o", "pipefail", "-ec", "--", "check '{host}'"],
    ],
)
def test_a_command_that_would_run_the_address_is_refused(arguments):
    with pytest.raises(InvalidInput, match="command: "):
        Command(arguments, {}, None)


def test_a_script_can_take_the_address_as_a_parameter():
    outcome = outcome_of(["sh", "-c", 'echo "$1"', "sh", "{address}"], address="a; b")
    assert outcome.detail == "exit code 0\na; b"


def test_no_token_or_setting_reaches_the_check():
    inherited = {
        "PATH": "/bin",
        "NEXTPROBE_TOKEN": "first-token",
        "NEXTPROBE_TOKEN_FILE": "/run/token",
        "NEXTPROBE_DATABASE_URL": "postgresql://user:password@db",
        "HEADER": "Bearer first-token",
        "COPY": "second-token",
    }
    assert Command(["check"], inherited, "second-token").aim(
        Target("db", "db-1:22")
    ).environment == {
        "PATH": "/bin",
        "NEXTPROBE_COMPONENT": "db",
        "NEXTPROBE_ADDRESS": "db-1:22",
        "NEXTPROBE_HOST": "db-1",
        "NEXTPROBE_PORT": "22",
        "NEXTPROBE_PORTS": "22",
        "NEXTPROBE_IP_VERSION": "4",
    }


@pytest.mark.parametrize(
    ("address", "expected", "filled"),
    [
        ("db-1", [], ["-4", "1-9,"]),
        ("redis://[2001:db8::1]", [], ["-6", "1-9,6379"]),
        ("192.0.2.1:22", ["22/tcp", "53/udp", "8000-8100/tcp"], ["-4", "1-9,22,53,8000-8100"]),
    ],
)
def test_a_scan_is_told_the_ip_version_and_the_ports_that_matter(address, expected, filled):
    command = Command(["check", "-{ip_version}", "1-9,{ports}"], {}, None)
    assert command.aim(Target("db", address, expected)).arguments[1:] == filled
