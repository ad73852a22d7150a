"""The command line says what is so, and helps where people slip."""

import time

import pytest

DAY = 86400


@pytest.mark.parametrize("command", ["schedule", "plan", "scorecard", "pools show"])
def test_an_empty_pool_says_where_the_components_are(run, client, command):
    assert "nextprobe import" in run(command).err
    client.set_pool("dmz")
    client.set_component("db", pool="dmz")
    advice = run(command).err
    assert "dmz has 1 component" in advice
    assert "import" not in advice


def test_a_mistyped_pool_is_created_loudly(run, client):
    first = run("pools set production")
    assert (first.out.splitlines()[0], first.err) == ("Created a new pool, production", "")
    assert "Created" not in run("pools set production --budget 3").out
    slip = run("pools set prodcution --budget 5 --json")
    assert slip.json["budget"] == 5
    assert "Did you mean production?" in slip.err


def test_a_period_takes_dates_and_the_advice_for_a_time_works(run, client):
    assert "From 2020-12-01 00:00:00 UTC" in run("coverage --start 2020-12-01").out
    assert run("scorecard --start 2020-12-01 --json").json["start"] == "2020-12-01T00:00:00Z"
    assert "write 2020-12-01T09:00:00Z" in run("coverage --start '2020-12-01 09:00'", code=1).err


@pytest.mark.parametrize("command", ["", "pools set", "components set", "report", "scorecard"])
def test_help_shows_no_python_types(run, command):
    text = run(f"{command} --help").out
    assert "--help" in text
    assert "<" not in text


def test_the_newer_pool_settings_are_set_shown_and_cleared(run, client):
    options = "--close-when-clear --alerts always --sensitivity 0.6 --repair-success 0.5"
    window = "last sunday,28-3 22:00..06:00 Europe/Berlin"
    run(f"pools set dmz {options} --max-running 4 --stop-in-blackout --blackout", window)
    shown = run("pools show dmz").words
    for part in ("closed by a healthy", "Alerts always", "0.6 that a check", "0.5 that a repair"):
        assert part in shown
    assert "Most running 4 checks" in shown
    assert "last sun,28-3 22:00..06:00 Europe/Berlin Running checks stop" in shown
    pool = run("pools set dmz --no-close-when-clear --unset max-running --json").json
    assert (pool["close_when_clear"], pool["max_running"]) == (False, None)
    assert pool["stop_in_blackout"]


def test_effort_aliases_and_retirement(run, client):
    run("components set db --effort 4 --alias db.example.com")
    run("components set db --alias 192.0.2.7")
    run("components alias db --remove db.example.com")
    run("components retire db")
    shown = run("components show db").words
    assert "Aliases 192.0.2.7 Cost 1 Effort 4" in shown
    assert "Left out: it is retired" in shown
    run("components restore db")
    component = run("components set db --unset aliases --json").json
    assert (component["aliases"], component["retired"]) == ([], False)


def test_a_week_of_inconclusive_checks_does_not_read_as_safe(run, client):
    client.set_pool("dmz")
    client.set_component("db", pool="dmz")
    for days in range(7):
        client.report("db", "inconclusive", observed_at=time.time() - days * DAY)
    shown = run("pools show dmz")
    assert shown.out.startswith("Pool dmz: CRITICAL. The last check gave no verdict on 1 of 1")
    assert "Likely compromised unknown" in shown.words
    assert "1 of 1 component cannot be checked" in run("coverage --check", code=7).out


def test_a_host_with_an_open_finding_does_not_read_as_safe(run, client):
    client.set_component("db")
    client.report("db", "abnormal")
    shown, number = run("components show db"), client.component("db").open_finding
    assert f"nextprobe findings show {number}" in shown.out.splitlines()[1]
    assert "1 check, 1 abnormal" in shown.out
    assert "%" not in shown.out + run("components list").out


def test_a_request_says_when_the_probe_can_go(run, client):
    # Not `default`, whose budget earlier tests have drawn on.
    client.set_pool("tight", slot="366d", budget=1)
    client.import_components([{"id": "db"}, {"id": "web"}], pool="tight")
    assert "can go from" not in run("components probe db").out
    client.lease("tight")
    answer = run("components probe web").out
    assert "this slot's budget is spent" in answer
    assert "It can go from" in answer


def test_the_plan_is_a_forecast_and_the_scorecard_the_answer(run, client):
    client.set_component("db", cost=25)
    plan = run("plan").out
    assert "The model's forecast, a first guess" in plan
    assert "nextprobe scorecard" in plan
    assert "%" not in plan
    client.report("db", "abnormal")
    card = run("scorecard")
    assert card.out.startswith("Too few findings")
    assert card.words.endswith("25 1 1 - - 0 - 1")
