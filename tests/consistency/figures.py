"""Checks that a figure is the same on each route that shows it."""

from tests.consistency.operations import POOLS
from tests.consistency.reads import gauges, roughly

STATUSES = ("new", "paused", "leased", "requested", "alerted", "overdue", "unreachable")


def check_figures(api, answers):
    """`answers` has the replica's answer to each of `all_reads`."""
    metrics = gauges(api)
    for pool in POOLS:
        components = answers[f"/v1/components?pool={pool}"]["items"]
        summary = answers[f"/v1/pools/{pool}/summary"]
        _check_counts(api, answers, pool, summary, components)
        _check_costs(answers, pool, summary, components)
        _check_components(answers, pool, components)
        for name in ("components", "expected_cost", "overdue", "open_findings", "budget_used"):
            assert metrics[pool, name] == roughly(summary[name]), name
    for finding in answers["/v1/findings?status=all"]["items"][:4]:
        assert shared(answers[f"/v1/findings/{finding['id']}"], finding) == finding


def shared(answer, other):
    return {name: answer[name] for name in answer.keys() & other.keys()}


def _check_counts(api, answers, pool, summary, components):
    in_use = [each for each in components if not each["retired"]]
    assert summary["components"] + summary["retired"] == answers[f"/v1/pools/{pool}"]["components"]
    for status in (*STATUSES, "under_repair"):
        listed = [each for each in components if status in each["status"]]
        filtered = api.get("/v1/components", pool=pool, status=status)["items"]
        assert filtered == listed, status
        assert summary[status] == sum(not each["retired"] for each in listed), status
    leased = [each["component"] for each in answers[f"/v1/leases?pool={pool}"]["items"]]
    assert leased == [each["id"] for each in components if "leased" in each["status"]]
    assert summary["open_findings"] == len(answers[f"/v1/findings?pool={pool}"]["items"])
    assert summary["hold"] == answers[f"/v1/schedule?pool={pool}"]["hold"]
    planned = [each for each in in_use if not {"paused", "under_repair"} & set(each["status"])]
    assert answers[f"/v1/plan?pool={pool}"]["components"] == len(planned)


def _check_costs(answers, pool, summary, components):
    at_risk = [
        each
        for each in components
        if not each["retired"] and not {"new", "under_repair"} & set(each["status"])
    ]
    cost = sum(each["cost"] * each["probability"] for each in at_risk)
    assert summary["expected_cost"] == roughly(float(cost))
    assert summary["expected_abnormal"] == roughly(float(sum(e["probability"] for e in at_risk)))
    if at_risk:
        latest = answers[f"/v1/pools/{pool}/trend"]["points"][-1]
        assert shared(latest, summary) == roughly(shared(summary, latest))


def _check_components(answers, pool, components):
    schedule = answers[f"/v1/schedule?pool={pool}"]["items"]
    scheduled = {item["component"]: (place, item) for place, item in enumerate(schedule, 1)}
    coverage = {row["component"]: row for row in answers[f"/v1/coverage?pool={pool}"]["items"]}
    assert scheduled.keys() <= {each["id"] for each in components}
    for listed in components:
        path = f"/v1/components/{listed['id']}"
        explanation, now = answers[f"{path}/explain"], answers[f"{path}/curve"]["now"]
        assert shared(answers[path], listed) == roughly(listed), path
        assert explanation["index"] == roughly(listed["index"]), path
        if now is not None:
            assert shared(now, listed) == roughly(shared(listed, now)), (now, listed)

        place, item = scheduled.get(listed["id"], (None, {"reason": None}))
        assert shared(item, listed) == roughly(shared(listed, item)), path
        assert (explanation["position"], explanation["reason"]) == (place, item["reason"]), path
        assert not (place and explanation["excluded"]), explanation

        history = answers[f"{path}/history"]["items"]
        verdicts = [each["observed_at"] for each in history if each["state"] != "inconclusive"]
        assert listed["observed_at"] == max(verdicts, default=None), path
        if not listed["retired"]:
            row = coverage[listed["id"]]
            assert (row["checks"], row["last_checked_at"]) == (len(verdicts), listed["observed_at"])
        # An audit also counts the gaps of those that are held back.
        if not {"retired", "paused", "under_repair"} & set(listed["status"]):
            assert coverage[listed["id"]]["overdue"] == ("overdue" in listed["status"]), path
