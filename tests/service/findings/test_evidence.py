import itertools
import json

import pytest

from nextprobe.units import DAY, HOUR, format_time
from tests.service.findings.support import (
    act,
    check,
    event_types,
    finding,
    findings,
    hit,
    indicators,
)
from tests.support.api import START, path_of, problem, problem_type


def test_a_later_hit_keeps_the_first_evidence_and_stops_a_blind_close(api):
    api.add("a")
    hit(api, "a", "yara:shell", sensor="yara", detail="web shell")
    hit(api, "a", "yara:shell", sensor="yara", detail="the same again")
    assert finding(api)["version"] == 1
    hit(api, "a", "nuclei:header", sensor="nuclei", detail="missing header")
    found = finding(api)
    assert (found["version"], found["detail"], found["sightings"]) == (2, "missing header", 3)
    assert found["evidence"][0] == {
        "indicator": "yara:shell",
        "sensor": "yara",
        "detail": "web shell",
        "first_seen_at": format_time(START + 60),
        "last_seen_at": format_time(START + 120),
        "named": True,
        "other_details": [],
    }
    stale = api.http.post("/v1/findings/1/close", json={"version": 1})
    assert "version 2" in problem(stale, 409) and problem_type(stale) == "finding-changed"
    assert finding(api) == found
    assert act(api, "close", version=2)["resolution"] == "fixed"


def test_a_source_that_names_nothing_cannot_be_closed_unseen(sqlite_api):
    api = sqlite_api
    api.add("a")
    for detail in ("missing header", "web shell", "missing header", "web shell", None):
        hit(api, "a", sensor="scanner", detail=detail)
    (item,) = finding(api)["evidence"]
    assert (item["indicator"], item["named"]) == ("scanner", False)
    assert (item["detail"], item["other_details"]) == ("missing header", ["web shell"])
    assert finding(api)["version"] == 2
    assert event_types(api) == ["opened"]


def test_a_flood_is_bounded_and_hides_neither_the_first_nor_the_next(sqlite_api):
    api = sqlite_api
    api.add("a")
    hit(api, "a", "shell", detail="web shell")
    flood = [f"file:{n}" for n in range(5000)]
    hit(api, "a", *flood, detail="x" * 8000)
    hit(api, "a", *flood, detail="x" * 8000)
    assert finding(api)["version"] == 2
    hit(api, "a", "rootkit")
    found = finding(api)
    assert (len(found["evidence"]), found["version"]) == (100, 3)
    assert (indicators(found)[0], indicators(found)[-1]) == ("shell", "rootkit")
    assert len(api.http.get("/v1/findings/1").content) < 200_000


def test_a_change_beyond_the_limits_still_breaks_a_silence(sqlite_api):
    api = sqlite_api
    api.add("many", "long")
    many = [f"file:{n}" for n in range(300)]
    for ending in ("same", "same", "other"):
        hit(api, "many", *many, ending)
        hit(api, "long", "x" * 900 + ending)
        for each in findings(api):
            act(api, "close", each["id"], resolution="accepted")
    assert len(findings(api, status="all")) == 4


@pytest.mark.parametrize(
    ("sent", "count"),
    [
        ("one", 1),
        (7, 1),
        ({"a": 1}, 1),
        (["a", "a", " ", None, 3, ["x"]], 3),
        (["\0", "\ud800"], 2),
    ],
)
def test_a_bad_indicator_never_loses_the_hit(api, sent, count):
    api.add("a")
    body = json.dumps({"component": "a", "state": 1, "indicators": sent})
    assert api.http.post("/v1/observations", content=body).json()["accepted"] == 1
    assert len(finding(api)["evidence"]) == count


def test_a_healthy_check_clears_a_finding_until_it_is_back(api):
    api.add("a")
    hit(api, "a", "shell")
    check(api, "a", started_at=START)
    check(api, "a", state="inconclusive")
    assert finding(api)["cleared_at"] is None
    check(api, "a"), check(api, "a")
    assert (finding(api)["cleared_at"], finding(api)["state"]) == (
        format_time(START + 240),
        "cleared",
    )
    hit(api, "a", "shell")
    assert (finding(api)["cleared_at"], finding(api)["version"]) == (None, 2)
    assert event_types(api) == ["opened", "cleared", "changed"]


def test_cleared_at_does_not_depend_on_the_order_of_arrival(sqlite_api):
    api = sqlite_api
    for number, order in enumerate(itertools.permutations([(-9, 1), (-7, 1), (-5, 0), (-3, 0)])):
        api.add(name := str(number))
        for offset, state in order:
            api.report(name, state, observed_at=START + offset)
    assert [each["cleared_at"] for each in findings(api)] == [format_time(START - 5)] * 24


def test_close_when_clear_closes_on_a_healthy_check_alone(api):
    api.pool(close_when_clear=True)
    api.add("a")
    hit(api, "a", "shell")
    check(api, "a", started_at=START)
    assert finding(api)["status"] == "open"
    check(api, "a")
    assert (finding(api)["resolution"], event_types(api)) == (
        "fixed",
        ["opened", "cleared", "closed"],
    )
    assert api.get("/v1/audit")["items"][0]["actor"] == "close_when_clear"
    hit(api, "a", "miner", observed_at=START - 9000)  # a slow clock
    assert finding(api, 2)["status"] == "open"


def test_one_batch_can_hold_several_findings_of_a_component(api):
    api.pool(close_when_clear=True)
    api.add("a")
    batch = [{"component": "a", "state": n % 2, "observed_at": START - n} for n in range(1, 6)]
    api.post("/v1/observations", batch)
    assert [(each["status"], each["detected_at"]) for each in findings(api, status="all")] == [
        (status, format_time(START - n))
        for status, n in [("open", 1), ("closed", 3), ("closed", 5)]
    ]


@pytest.mark.parametrize(
    ("late", "opens"),
    [({}, False), ({"indicators": ["miner"]}, True), ({"sensor": "another"}, True)],
)
def test_a_hit_dated_before_a_closed_finding_opens_one_if_it_tells_more(sqlite_api, late, opens):
    api, seen = sqlite_api, {"indicators": ["shell"], "sensor": "yara"}
    api.add("a")
    api.report("a", "abnormal", **seen)
    act(api, "close")
    api.report("a", "abnormal", observed_at=START - 9000, **seen | late)
    assert len(findings(api)) == opens


def test_alerts_name_their_rule_and_can_be_silenced(api):
    api.add("a")

    def alert(rule):
        api.clock.advance(60)
        sent = {"time": format_time(api.clock.now), "rule": rule, "priority": "Critical"}
        api.post("/v1/ingest/falco", sent | {"hostname": "a"}, **{"as": "abnormal"})

    alert("Noisy")
    check(api, "a")
    assert act(api, "close", resolution="false_positive")["cleared_at"]
    alert("Noisy"), alert("Shell")
    assert list(map(indicators, findings(api))) == [["falco:Shell"]]
    assert len(api.get(path_of("a", "/alerts"))["items"]) == 3


def test_findings_follow_reports_after_the_servers_clock_has_stepped_back(sqlite_api):
    api = sqlite_api
    api.add("fixed", "again", "closed")
    api.clock.advance(DAY)
    for name in ("fixed", "again", "closed"):
        hit(api, name, "shell")
    check(api, "again"), act(api, "close", 3)
    api.clock.advance(-DAY)
    check(api, "fixed"), hit(api, "again", "shell", detail="back"), hit(api, "closed", "shell")
    assert [(each["component"], each["state"], each["detail"]) for each in findings(api)] == [
        ("closed", "new", None),
        ("again", "new", "back"),
        ("fixed", "cleared", None),
    ]


def test_a_fast_alert_opens_one_finding_and_its_retry_no_other(sqlite_api):
    api = sqlite_api
    api.add("a")
    alert = {
        "time": format_time(START + HOUR),
        "rule": "Shell",
        "priority": "Critical",
        "hostname": "a",
    }
    api.post("/v1/ingest/falco", alert, **{"as": "abnormal"})
    assert act(api, "close")["detected_at"] == format_time(START)
    api.clock.advance(60)
    api.post("/v1/ingest/falco", alert, **{"as": "abnormal"})
    assert findings(api) == []
    api.post("/v1/ingest/falco", alert | {"time": format_time(START + 60)}, **{"as": "abnormal"})
    assert len(findings(api)) == 1
