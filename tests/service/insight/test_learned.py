"""What a pool learns from repeats, labels, groups and alerts, as its users see it."""

import numpy as np
import pytest

from tests.support.api import START, path_of
from tests.support.sensors import alert, ingest

DAY = 86400
HOSTS = [f"h{number:03}" for number in range(120)]


def load(api, hits, hosts=HOSTS, **fields):
    """One check a day, up to now. `hits` has a row for each day."""
    reports = [
        {"component": host, "state": int(hit), "observed_at": START - (len(hits) - day) * DAY}
        | fields
        for day, row in enumerate(hits)
        for host, hit in zip(hosts, row, strict=True)
    ]
    assert api.post("/v1/observations", reports)["accepted"] == len(reports)


def chance_hits(chances, days, seed=0):
    return np.random.default_rng(seed).random((days, len(chances))) < chances


def factors(api, host):
    return {each["kind"]: each for each in api.get(path_of(host, "/explain"))["factors"]}


@pytest.mark.parametrize("slot", ["1s", "5m", "1d"])
def test_the_first_guess_is_a_year_at_any_slot_and_no_verdict_moves_it(sqlite_api, slot):
    sqlite_api.pool(slot=slot)
    sqlite_api.add("a", "b")
    sqlite_api.report("b", "inconclusive")
    assert sqlite_api.component("a")["estimate"]["mean_time"] == pytest.approx(365 * DAY)
    view = sqlite_api.get("/v1/pools/default/learned")
    assert not view["enough_evidence"]
    assert "too little" in view["summary"]


def test_a_new_host_starts_from_its_labels_and_says_so(api):
    api.pool(slot="1h")
    exposed = np.arange(len(HOSTS)) % 4 == 0
    labels = [
        {"exposure": "internet" if out else "inside", "serial": host, "rack": f"r{number % 7}"}
        for number, (host, out) in enumerate(zip(HOSTS, exposed, strict=True))
    ]
    api.post(
        "/v1/components", [{"id": h, "labels": own} for h, own in zip(HOSTS, labels, strict=True)]
    )
    load(api, chance_hits(np.where(exposed, 0.12, 0.01), days=40))
    api.add("newcomer", labels={"exposure": "internet", "serial": "unheard-of"})

    view = api.get("/v1/pools/default/learned")
    shown = {(each["name"], each["value"]): each for each in view["labels"]}
    assert set(shown) == {("exposure", "internet"), ("exposure", "inside")}
    assert shown["exposure", "internet"]["components"] == 31
    times = shown["exposure", "internet"]["times"]
    assert times["low"] < 0.12 / 0.0375 < times["high"]
    assert factors(api, "newcomer")["label"]["text"].startswith("exposure=internet, ")
    mean_time = api.component("newcomer")["estimate"]["mean_time"]
    assert mean_time == pytest.approx(DAY / 0.128, rel=0.3)

    api.restart()
    assert api.component("newcomer")["estimate"]["mean_time"] == mean_time
    api.call("PATCH", path_of("newcomer"), {"labels": {"exposure": "inside"}})
    assert api.component("newcomer")["estimate"]["mean_time"] > 5 * mean_time


def test_findings_that_nobody_fixes_count_once_each(sqlite_api):
    sqlite_api.pool(slot="1h")
    sqlite_api.add(*HOSTS)
    attacks = chance_hits(np.full(len(HOSTS), 0.01), days=40)
    attacks[0] = False
    load(sqlite_api, np.logical_or.accumulate(attacks))

    view = sqlite_api.get("/v1/pools/default/learned")
    assert view["findings_linger"]
    assert view["hits"] == attacks.any(axis=0).sum()
    unfixed = HOSTS[attacks.any(axis=0).argmax()]
    assert factors(sqlite_api, unfixed)["unfixed"]["times"] < 0.2
    assert sqlite_api.component(unfixed)["estimate"]["mean_time"] > 30 * DAY


def test_fresh_findings_raise_a_group_where_history_shows_waves(sqlite_api):
    sqlite_api.pool(slot="1h")
    group = np.arange(len(HOSTS)) // 20
    sqlite_api.post(
        "/v1/components", [{"id": h, "group": f"g{g}"} for h, g in zip(HOSTS, group, strict=True)]
    )
    day = np.arange(60)[:, None]
    in_wave = (day // 5 == group) | (day // 5 == group + 6) & (day < 50)
    load(sqlite_api, np.random.default_rng(0).random(in_wave.shape) < np.where(in_wave, 0.3, 0.003))

    before = sqlite_api.component("h019")["probability"]
    for host in HOSTS[:4]:
        sqlite_api.report(host, "abnormal")
    assert sqlite_api.component("h019")["probability"] > 3 * before
    assert factors(sqlite_api, "h019")["wave"]["text"].startswith("fresh findings in the group g0")
    assert sqlite_api.get("/v1/pools/default/learned")["wave_half_life"] > 0

    sqlite_api.add("spooled", group="g0")
    for days in (400, 399):
        sqlite_api.report("spooled", observed_at=START - days * DAY)
    sqlite_api.report("h005")
    assert sqlite_api.component("h019")["probability"] > 3 * before, "old reports end no wave"


@pytest.fixture
def tried_rules(sqlite_api):
    """Twelve days in which one rule is always right, and another never says anything."""
    api, random = sqlite_api, np.random.default_rng(1)
    api.pool(slot="1h", budget=4)
    api.add(*HOSTS)
    for _ in range(12):
        bad, noisy = random.choice(HOSTS, 3, replace=False), random.choice(HOSTS[:20], 12)
        sent = [alert(host, api.clock.now, rule="Shell") for host in bad]
        ingest(api, "falco", sent + [alert(host, api.clock.now, rule="Noise") for host in noisy])
        api.clock.advance(60)
        api.post("/v1/observations", [{"component": h, "state": int(h in bad)} for h in HOSTS])
        api.clock.advance(DAY - 60)
    return api


def test_a_pool_learns_which_rule_is_worth_a_check(tried_rules):
    api = tried_rules
    rules = {r["rule"]: r for r in api.get("/v1/pools/default/learned")["alerts"] if r["rule"]}
    shell, noise = rules["falco:Shell"], rules["falco:Noise"]
    assert (shell["verdict"], noise["verdict"]) == ("useful", "no_clear_use")
    assert shell["hits"] > 0.8 * shell["checks"]

    ingest(api, "falco", [alert(host, api.clock.now, rule="Noise") for host in HOSTS[:20]])
    ingest(api, "falco", alert("h100", api.clock.now, rule="Shell"))
    schedule = api.schedule()
    assert "h100" in [item["component"] for item in schedule[:2]]
    # At most one useless alert is checked at once, as a trial.
    assert sum(item["reason"] == "alert" for item in schedule) <= 1
    assert api.component("h100")["probability"] > 10 * api.component("h001")["probability"]
    assert "usually quiet" in factors(api, "h100")["alert"]["text"]

    api.pool(alerts="always")
    assert [item["reason"] for item in api.schedule()[:2]] == ["alert", "alert"]


def test_a_flood_counts_for_little_more_than_one_alert(tried_rules):
    api = tried_rules
    ingest(api, "falco", alert("h100", api.clock.now, rule="Shell"))
    after_one = factors(api, "h100")["alert"]["times"]
    for _ in range(10):
        api.clock.advance(60)
        ingest(api, "falco", [alert("h100", api.clock.now - n, rule="Shell") for n in range(20)])
    assert after_one <= factors(api, "h100")["alert"]["times"] < 1.2 * after_one


def test_hosts_stop_looking_safe_once_their_sensor_has_died(tried_rules):
    api = tried_rules
    assert factors(api, "h100")["no_alert"]["times"] < 0.6
    for _ in range(14):
        api.post("/v1/observations", [{"component": host, "state": 0} for host in HOSTS])
        api.clock.advance(DAY)
    assert "no_alert" not in factors(api, "h100")


def test_an_alert_raised_during_a_check_outlives_its_result(sqlite_api):
    api = sqlite_api
    api.add("early", "late")
    api.clock.advance(600)
    ingest(api, "falco", alert("early", START + 300))
    for host in ("early", "late"):
        api.report(host, started_at=START)
    ingest(api, "falco", alert("late", START + 300))
    assert all("alerted" in api.component(host)["status"] for host in ("early", "late"))


def test_an_alert_from_a_fast_clock_is_answered_by_the_next_check(sqlite_api):
    api = sqlite_api
    api.add("a")
    ingest(api, "falco", alert("a", START + 3600))
    api.clock.advance(10)
    api.report("a")
    ingest(api, "falco", alert("a", START + 3600))
    assert "alerted" not in api.component("a")["status"]
