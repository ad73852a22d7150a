"""Effort, `max_running` and `stop_in_blackout`, through the API."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from nextprobe.service.probing.leases import prospects
from nextprobe.units import HOUR, format_time
from tests.support.api import START, path_of
from tests.support.ports import wait_until

BLACKOUT = [{"start": format_time(START + 120), "end": format_time(START + HOUR)}]


def names(count):
    return [f"host-{n}" for n in range(count)]


@pytest.mark.parametrize(
    ("database_url", "seed"), [("postgres", 0), ("sqlite", 1)], indirect=["database_url"]
)
def test_no_mix_of_efforts_leases_and_replicas_overspends_a_slot(database_url, make_api, seed):
    chance, first = random.Random(seed), make_api(database_url)
    replicas = [first, make_api(database_url, first.clock)]
    first.pool(budget=10, max_interval="40m", policy=["whittle", "relaxed"][seed], peak=10)
    efforts = {name: chance.choice([0.3, 1, 1, 2.5, 4, 10, 11]) for name in names(40)}
    first.post("/v1/components", [{"id": name, "effort": e} for name, e in efforts.items()])
    spent = Counter()
    for _ in range(14):
        asks = [(chance.choice(replicas), chance.choice([1, 1, 3, 50])) for _ in range(3)]
        with ThreadPoolExecutor(3) as threads:
            grants = list(threads.map(lambda ask: ask[0].lease(count=ask[1], ttl=200), asks))
        leases = [lease for grant in grants for lease in grant]
        spent[first.clock.now // 300] += sum(efforts[lease["component"]] for lease in leases)
        api, name = chance.choice(replicas), chance.choice(names(40))
        for lease in leases[1:]:
            state = chance.choice(["healthy", "healthy", "inconclusive"])
            api.report(lease["component"], state, lease=lease["lease"])
        if leases and chance.random() < 0.5:
            api.call("DELETE", f"/v1/leases/{leases[0]['lease']}")
        efforts[name] = chance.choice([0.5, 3, 7])
        api.add(name, effort=efforts[name]), api.post(path_of(name, "/request"))
        first.clock.advance(chance.choice([1, 100, 300]))
    assert 9 < max(spent.values()) <= 10 + 1e-6


def test_the_plan_counts_effort_and_names_what_can_never_fit(sqlite_api):
    api, profile = sqlite_api, {"kind": "geometric", "q": 0.01}
    api.pool(budget=2, max_interval="50m")
    api.add(*names(20), profile=profile)
    figures = ("lower_bound", "round_robin_cost", "detection_time", "round_robin_detection_time")
    light = api.get("/v1/plan")

    api.pool(budget=8), api.add(*names(20), effort=4)
    plan = api.get("/v1/plan")
    assert [plan[name] for name in figures] == pytest.approx([light[name] for name in figures])
    assert (plan["deadlines"]["required_budget"], plan["too_heavy"]) == (8, [])
    assert [item["effort"] for item in api.schedule()] == [4, 4]

    api.add("disk", effort=20, cost=50, profile=profile)
    plan = api.get("/v1/plan", target_cost=40)
    assert (plan["too_heavy"], plan["too_heavy_count"]) == (["disk"], 1)
    assert plan["lower_bound"] == pytest.approx(light["lower_bound"] + 50)
    assert (plan["smallest_budget"], plan["deadlines"]["feasible"]) == (20, False)
    assert api.get("/v1/plan", budget=20)["too_heavy"] == []


def test_slow_checks_do_not_pile_up_past_max_running(api):
    api.pool(budget=2, max_running=3)
    api.add(*names(20))
    granted = []
    for _ in range(4):
        granted.append(api.lease(count=9, ttl="1h"))
        api.clock.advance(300)
    assert list(map(len, granted)) == [2, 1, 0, 0]
    assert api.get("/v1/plan")["limited_by"] == "max_running"

    api.restart()
    assert api.lease() == []
    api.report(granted[1][0]["component"], lease=granted[1][0]["lease"])
    assert api.get("/v1/plan")["limited_by"] == "budget"
    assert len(api.lease(count=9, ttl="1m")) == 1
    api.clock.advance(50)
    assert api.post("/v1/leases", {})["retry_after"] == pytest.approx(10, abs=1)
    api.clock.advance(10)
    assert len(api.lease(count=9)) == 1


def test_a_waiting_agent_gets_the_place_of_a_lease_that_ends(sqlite_api):
    api = sqlite_api
    api.pool(max_running=1), api.add("a", "b")
    (lease,) = api.lease()
    with ThreadPoolExecutor(1) as threads:
        waiting = threads.submit(api.lease, wait="20s")
        wait_until(waiting.running, "the poll")
        api.report("a", lease=lease["lease"])
        assert [item["component"] for item in waiting.result()] == ["b"]


def test_only_a_write_that_frees_work_wakes_waiting_agents(sqlite_api):
    api, store = sqlite_api, sqlite_api.service.store
    api.add("a", "b")
    a, b = api.lease(count=2)
    before = prospects(store, "default")
    api.report("a", lease=a["lease"]), api.report("b", "inconclusive", lease=b["lease"])
    assert prospects(store, "default") is before
    api.post(path_of("a", "/request"))
    assert prospects(store, "default") is not before


def test_a_lease_says_when_to_stop_only_if_the_pool_asks(api):
    api.pool(blackouts=BLACKOUT), api.add("a")
    (lease,) = api.lease()
    renew = f"/v1/leases/{lease['lease']}/renew"
    assert lease["stop_at"] is None
    api.pool(stop_in_blackout=True)
    assert api.post(renew)["stop_at"] == format_time(START + 120)
    api.clock.advance(200)
    assert api.post(renew)["stop_at"] == format_time(START + 120)
    api.pool(blackouts=[])
    assert api.post(renew)["stop_at"] is None


def test_a_deadline_inside_a_blackout_is_served_before_it(sqlite_api):
    api = sqlite_api
    api.pool(blackouts=BLACKOUT, max_interval="1h"), api.add("a")
    api.report("a", observed_at=START - 1800)
    assert [item["reason"] for item in api.schedule() + api.lease()] == ["deadline"] * 2


def test_a_check_that_a_blackout_stopped_is_no_failure(api):
    api.pool(blackouts=BLACKOUT, stop_in_blackout=True)
    api.add("a-failed", "b-lapsed", "c-stopped", "d-lapsed-before")
    failed, _, stopped = api.lease(count=3)
    api.lease(ttl="1m")
    api.report("a-failed", "inconclusive", lease=failed["lease"])
    api.clock.advance(121)
    api.report("c-stopped", "inconclusive", lease=stopped["lease"])
    api.clock.advance(HOUR)
    unreachable = api.get("/v1/components", status="unreachable")["items"]
    assert [each["id"] for each in unreachable] == ["a-failed", "d-lapsed-before"]


def test_a_stopped_checks_report_counts_once_when_it_is_sent_again(api):
    api.pool(blackouts=BLACKOUT, stop_in_blackout=True), api.add("a")
    (lease,) = api.lease()
    api.clock.advance(121)
    for is_new in (1, 0):
        receipt = api.report("a", "inconclusive", lease=lease["lease"], observed_at=START + 121)
        assert receipt["accepted"] == is_new


def test_a_request_after_a_check_goes_in_the_same_slot_if_budget_is_left(sqlite_api):
    api = sqlite_api
    api.pool(budget=2), api.add("a")
    for reason in ("new", "requested"):
        (lease,) = api.lease()
        assert lease["reason"] == reason
        api.clock.advance(1)
        api.report("a", lease=lease["lease"])
        assert api.scheduled() == []
        api.clock.advance(1)
        api.post(path_of("a", "/request"))
    assert api.lease() == []
    assert api.get(path_of("a", "/explain"))["available_at"] == format_time(START + 300)


def test_a_critical_alert_stands_on_top_and_is_shown(sqlite_api):
    api = sqlite_api
    api.add(*names(8), cost=100), api.add("cheap")
    checks = [
        {"component": n, "state": 0, "observed_at": START - 900} for n in [*names(8), "cheap"]
    ]
    api.post("/v1/observations", checks)
    alert = {"time": format_time(START), "rule": "Shell", "priority": "Critical"}
    api.post("/v1/ingest/falco", alert | {"hostname": "cheap"})
    top = api.schedule()[0]
    shown = [top[name] for name in ("component", "reason", "alert_severity", "alert_at")]
    assert shown == ["cheap", "alert", "critical", format_time(START)]
