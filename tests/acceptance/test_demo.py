import signal
import socket
from datetime import datetime, timedelta
from ipaddress import ip_address, ip_network
from statistics import fmean

import httpx
import pytest

from tests.dashboard.demo_process import announced_url, launched_demo
from tests.support.ports import wait_until

DOCUMENTATION_NETWORKS = [
    ip_network(each) for each in ("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24")
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="module")
def get(folder):
    """Reads from a demo that was started among the settings of a real service."""
    real = {"database_url": f"sqlite:///{folder}/real.db", "admin_token": "real", "max_k": "junk"}
    with (
        launched_demo(folder, **real) as process,
        httpx.Client(base_url=announced_url(process), timeout=120, trust_env=False) as http,
    ):
        yield lambda path, **query: http.get(f"/v1/{path}", params=query).raise_for_status().json()


def test_it_ignores_the_settings_of_a_real_service(get, folder):
    identity = get("whoami")
    assert identity["simulated"] and identity["open"]
    assert not (folder / "real.db").exists()


def test_it_has_something_of_everything(get):
    summaries = [get(f"pools/{pool['name']}/summary") for pool in get("pools")["items"]]
    assert len(summaries) == 3
    for count in ("leased", "alerted", "overdue", "unreachable", "open_findings"):
        assert sum(summary[count] for summary in summaries) > 0, count
    assert get("plan")["abandoned"]
    assert get("unmatched")["items"]
    assert get("findings", status="closed")["items"]


def test_every_name_and_address_is_reserved_for_examples(get):
    components = get("components", limit=10_000)["items"]
    assert len(components) > 400
    for component in components:
        assert component["id"].endswith(".example.com")
        assert any(ip_address(component["address"]) in each for each in DOCUMENTATION_NETWORKS)


def test_its_weeks_of_history_cost_less_than_round_robin_would(get):
    points = get("pools/default/trend", period="20d")["points"]
    first, last = (datetime.fromisoformat(points[end]["at"]) for end in (0, -1))
    assert last - first > timedelta(days=19)
    assert fmean(point["expected_cost"] for point in points) < get("plan")["round_robin_cost"]


def test_the_service_has_learned_which_group_is_attacked_more(get):
    def mean_time(group):
        members = get("components", group=group, limit=10)["items"]
        return fmean(get(f"components/{each['id']}")["estimate"]["mean_time"] for each in members)

    assert 2 * mean_time("build") < mean_time("storage")


def test_its_probes_keep_reporting(get):
    def last_report():
        return get("pools/default/summary")["last_report_at"]

    before = last_report()
    assert wait_until(lambda: last_report() != before, "another report")


def test_ctrl_c_stops_it_and_leaves_nothing(tmp_path):
    with launched_demo(tmp_path) as process:
        page = httpx.get(announced_url(process), timeout=120, trust_env=False)
        assert "<title>nextprobe</title>" in page.text
        assert list(tmp_path.glob("*/demo.db"))
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (0, "")
        assert "simulated" in process.stdout.read()
    assert not list(tmp_path.iterdir())


def test_sigterm_while_it_starts_leaves_nothing(tmp_path):
    with launched_demo(tmp_path) as process:
        wait_until(lambda: list(tmp_path.glob("*/demo.db")), "the database")
        process.terminate()
        assert (process.wait(60), process.stderr.read()) == (0, "")
    assert not list(tmp_path.iterdir())


def test_a_busy_port_is_one_line_of_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with launched_demo(tmp_path, port) as process:
            assert process.wait(120) != 0
            (line,) = process.stderr.read().splitlines()
    assert f"cannot listen on 127.0.0.1 port {port}" in line
    assert not list(tmp_path.iterdir())
