from tests.support.api import path_of, problem

NIGHTS = {"start": "22:00", "end": "06:00", "timezone": "Europe/Berlin", "days": ["mon", "fri"]}


def test_the_default_pool_always_exists(api):
    pool = api.get("/v1/pools/default")
    assert (pool["slot"], pool["budget"], pool["policy"]) == (300, 10, "whittle")
    assert "always exists" in problem(api.http.delete("/v1/pools/default"), 409)


def test_settings_survive_a_restart_and_unnamed_ones_are_left_alone(api):
    api.pool(
        "dmz/east", slot="PT6H", policy="relaxed", peak=40, blackouts=[NIGHTS], repair="manual"
    )
    written = api.pool("dmz/east", budget=24, max_interval="30d")
    api.restart()
    assert api.get("/v1/pools/dmz%2Feast") == written
    assert (written["slot"], written["peak"], written["blackouts"]) == (21600, 40, [NIGHTS])
    assert api.pool("dmz/east", max_interval=None)["max_interval"] is None


def test_patch_never_creates(api):
    assert "no pool 'dmz'" in problem(api.http.patch("/v1/pools/dmz", json={"budget": 1}), 404)


def test_only_an_empty_pool_can_be_deleted_and_its_successor_starts_afresh(api):
    api.pool("dmz", budget=1)
    api.add("a", pool="dmz")
    assert api.lease(pool="dmz")
    assert "has 1 components" in problem(api.http.delete("/v1/pools/dmz"), 409)
    api.call("DELETE", path_of("a"))
    api.call("DELETE", "/v1/pools/dmz")
    api.pool("dmz", budget=1)
    api.add("b", pool="dmz")
    assert [item["component"] for item in api.lease(pool="dmz")] == ["b"]


def test_a_refused_new_pool_is_not_left_behind(api):
    body = {"blackouts": [{"start": "22:00", "end": "06:00", "timezone": "Mars/Olympus"}]}
    assert "blackouts.0.timezone" in problem(api.http.put("/v1/pools/dmz", json=body), 422)
    api.restart()
    assert [pool["name"] for pool in api.get("/v1/pools")["items"]] == ["default"]


def test_a_change_of_slot_does_not_change_the_risk(api):
    api.pool(slot="1h")
    api.add("geometric", profile={"kind": "geometric", "q": 0.2})
    api.add("table", profile={"kind": "table", "p": [0, 0.1, 0.4, 0.9]})
    api.report("geometric"), api.report("table")
    api.clock.advance(7200)
    api.pool(slot="1m")
    assert round(api.component("geometric")["probability"], 12) == 0.36
    assert round(api.component("table")["probability"], 12) == 0.4
    assert api.component("table")["elapsed"] == 120


def test_the_summary_counts_what_needs_attention(api):
    api.pool(slot="1m", max_interval="2m", repair="manual")
    api.add("seen", "broken", "dead", cost=10, profile={"kind": "geometric", "q": 0.5})
    api.add("off", paused=True)
    api.report("seen"), api.report("broken", "abnormal"), api.report("dead", "inconclusive")
    api.clock.advance(180)
    api.lease(count=1, ttl=1)
    api.clock.advance(2)
    summary = api.get("/v1/pools/default/summary")
    expected = {"components": 4, "new": 2, "paused": 1, "overdue": 2, "under_repair": 1}
    expected |= {"open_findings": 1, "budget_used": 1, "expired_leases": 1, "expected_cost": 8.75}
    assert {name: summary[name] for name in expected} == expected


def test_the_trend_is_what_the_summary_said_at_the_time(api):
    api.pool(slot="1h")
    api.add("a", "b", "c", cost=3, profile={"kind": "exponential", "mean_time": "5h"})
    said = []
    for hour in range(6):
        api.report("abc"[hour % 3], hour % 2)
        api.clock.advance(1800)
        said.append(api.get("/v1/pools/default/summary")["expected_cost"])
        api.clock.advance(1800)
    points = api.get("/v1/pools/default/trend", period="1d", at=api.clock.now - 1800)["points"]
    assert [round(point["expected_cost"], 9) for point in points] == [round(c, 9) for c in said]


def test_the_trend_leaves_out_what_is_new_or_under_repair(api):
    api.pool(slot="1h", repair="manual")
    api.add("seen", "broken", *map(str, range(1000)), profile={"kind": "geometric", "q": 0.5})
    api.report("seen")
    api.report("broken", "abnormal")
    api.clock.advance(2 * 3600)
    trend = api.get("/v1/pools/default/trend", period="1d")
    assert (round(trend["points"][-1]["expected_cost"], 9), trend["sampled"]) == (0.75, False)
