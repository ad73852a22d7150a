import numpy as np
import pytest

from nextprobe.units import format_time
from tests.support.api import START, path_of


def test_every_read_answers_on_an_empty_and_on_a_used_service(api):
    reads = ["schedule", "plan", "coverage", "leases", "components", "pools", "findings", "keys"]
    reads += ["audit", "whoami", "export", "pools/default/summary", "pools/default/trend"]
    paths = [f"/v1/{each}" for each in reads] + ["/metrics", "/readyz", "/openapi.json", "/docs"]
    assert [path for path in paths if api.http.get(path).status_code != 200] == []

    api.add("10.0.0.0/24", "b", labels={"site": "north"})
    api.add("c", profile={"kind": "table", "p": [0, 0.5]}, max_interval="1h")
    for state in ("healthy", "abnormal", "inconclusive"):
        for name in ("10.0.0.0/24", "c"):
            api.report(name, state)
        api.clock.advance(900)
    assert api.lease(count=1)
    for name in ("10.0.0.0/24", "b", "c"):
        paths += [path_of(name, tail) for tail in ("", "/history", "/explain", "/curve")]
    assert [path for path in paths if api.http.get(path).status_code != 200] == []


def test_a_page_of_long_details_ends_early_and_loses_nothing(sqlite_api):
    sqlite_api.add("a")
    reports = [{"component": "a", "state": 0, "observed_at": n} for n in range(600)]
    sqlite_api.post("/v1/observations", [each | {"detail": "x" * 4000} for each in reports])
    first = sqlite_api.get(path_of("a", "/history"), limit=1000)
    rest = sqlite_api.get(path_of("a", "/history"), limit=1000, after=first["next"])
    assert len({each["observed_at"] for each in first["items"] + rest["items"]}) == 600
    assert (len(first["items"]), rest["next"]) == (500, None)


def test_the_answer_to_a_request_says_when_the_probe_can_go(sqlite_api):
    sqlite_api.pool(budget=1)
    sqlite_api.add("a", "b")
    sqlite_api.lease()
    answer = sqlite_api.post(path_of("b", "/request"), {})
    assert (answer["waiting_for"], answer["available_at"]) == (
        "budget_spent",
        format_time(START + 300),
    )


def test_the_curve_the_explanation_and_the_component_agree(sqlite_api):
    api = sqlite_api
    api.pool(slot="1h", sensitivity=0.6, repair_success=0.5)
    api.add("a", cost=3)
    api.report("a", "abnormal")
    api.clock.advance(5 * 3600)
    component, now = api.component("a"), api.get(path_of("a", "/curve"))["now"]
    assert now["age"] == 4  # A repair takes until the next slot.
    assert now["probability"] == component["probability"] >= 0.5
    assert now["index"] == component["index"] == api.get(path_of("a", "/explain"))["index"]


@pytest.mark.parametrize("flaws", [{"sensitivity": 0.25}, {"repair_success": 0.4}])
def test_misses_and_failed_repairs_do_not_make_a_true_profile_look_wrong(sqlite_api, flaws):
    api, random = sqlite_api, np.random.default_rng(0)
    pool = api.pool(slot=1, **flaws)
    api.add("true", profile={"kind": "geometric", "q": 0.03})
    api.add("too low", profile={"kind": "geometric", "q": 0.003})
    is_compromised, reports = False, []
    for time in START - 10 * np.arange(200, 0, -1):
        is_compromised |= random.random() < 1 - 0.97**10
        is_hit = is_compromised and random.random() < pool["sensitivity"]
        is_compromised &= not (is_hit and random.random() < pool["repair_success"])
        reports.append({"state": int(is_hit), "observed_at": time})
    for name, expected in (("true", None), ("too low", "more_often")):
        api.post("/v1/observations", [{"component": name, **each} for each in reports])
        assert api.component(name)["disagreement"] == expected
