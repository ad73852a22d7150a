import csv
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.dashboard.service import DAY


@pytest.fixture
def findings(pool):
    """Numbers by host. Their orders by age, by cost and by sensor all differ."""
    return {
        name: pool.find(pool.add(name, cost=cost), indicator, days_ago=days_ago, sensor=sensor)
        for name, cost, indicator, days_ago, sensor in [
            ("old", 5, "port:4444/tcp", 10, "nmap"),
            ("dear", 250, "yara:shell", 3, "yara"),
            ("fresh", 1, "yara:miner", 0, "clamav"),
        ]
    }


def expect_hosts(tab, *names):
    hosts = tab.page.locator("td[data-title=Component] .id")
    expect(hosts).to_have_text([re.compile(rf"^{name}\.") for name in names])


def test_findings_are_sorted_and_show_their_number_and_cost(analyst, findings):
    page = analyst.open("/findings")
    expect_hosts(analyst, "fresh", "dear", "old")
    for order, names in [
        ("Oldest first", ["old", "dear", "fresh"]),
        ("By sensor", ["fresh", "old", "dear"]),
        ("Dearest first", ["dear", "old", "fresh"]),
    ]:
        page.get_by_label("Order").select_option(order)
        analyst.stop_typing()
        expect_hosts(analyst, *names)
    expect(page.locator("td[data-title=Cost]")).to_have_text(["250", "5", "1"])
    expect(analyst.rows().first).to_contain_text(f"Finding {findings['dear']}")


def test_findings_are_filtered_and_the_url_keeps_the_filter(analyst, pool, findings):
    pool.call("POST", f"findings/{findings['old']}/acknowledge", {})
    for role, label, value, names in [
        ("textbox", "Indicator", "yara:*", ["fresh", "dear"]),
        ("textbox", "Sensor", "nmap", ["old"]),
        ("spinbutton", "Least cost", "5", ["dear", "old"]),
        ("combobox", "Found", "In the last day", ["fresh"]),
        ("combobox", "State", "Acknowledged", ["old"]),
    ]:
        control = analyst.open("/findings").get_by_role(role, name=label)
        expect_hosts(analyst, "fresh", "dear", "old")
        (control.select_option if role == "combobox" else control.fill)(value)
        analyst.stop_typing()
        expect_hosts(analyst, *names)
    assert analyst.page.url.endswith("#/findings?status=acknowledged")


def test_an_export_holds_what_the_filter_shows(analyst, pool, findings):
    page = analyst.open("/findings?min_cost=100")
    with page.expect_download() as download:
        analyst.press("Export CSV")
    rows = csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines())
    assert [row["component"] for row in rows] == [f"dear.{pool.name}"]


def test_ticked_findings_are_acknowledged_at_once(analyst, pool, findings):
    page = analyst.open("/findings")
    for name in ("old", "fresh"):
        page.get_by_role("checkbox", name=f"Finding {findings[name]}", exact=True).check()
    analyst.press("Acknowledge 2 findings")
    analyst.press("Acknowledge")
    states = page.locator("td[data-title=State]")
    expect(states).to_have_text(["Acknowledged", "New", "Acknowledged"])
    expect(page.get_by_role("checkbox", checked=True)).to_have_count(0)


def test_closing_many_leaves_one_that_has_changed_since_it_was_ticked(analyst, pool, findings):
    page = analyst.open("/findings")
    page.get_by_label("All on this page").check()
    pool.find(f"dear.{pool.name}", "yara:rootkit")
    analyst.let_time_pass_until(page.get_by_text("yara:rootkit"))
    analyst.press("Close 3 findings")
    analyst.press("Close")
    skipped = page.get_by_role("dialog", name="1 finding left unchanged")
    expect(skipped.get_by_role("link")).to_have_text(f"Finding {findings['dear']}")
    expect_hosts(analyst, "dear")


def test_one_false_positive_is_closed_on_more_hosts_than_a_page_holds(analyst, pool):
    pool.report_all(pool.add_all(range(60)), "abnormal", indicators=["yara:backup"])
    pool.find(pool.add("real"), "yara:shell")
    page = analyst.open("/findings?indicator=yara:backup")
    analyst.press("Close all with this indicator")
    page.get_by_role("radio", name="False positive").check()
    analyst.press("Close")
    expect(page.get_by_text("Done for 60 findings.")).to_be_visible()
    analyst.open("/findings")
    expect_hosts(analyst, "real")
    assert len(pool.call("GET", "silences", pool=pool.name, limit=100)["items"]) == 60


def test_evidence_that_arrives_during_a_close_is_not_closed_unseen(analyst, pool):
    component = pool.add("db")
    number = pool.find(component, "header:missing", days_ago=1)
    page = analyst.open(f"/findings/{number}")
    analyst.press("Close")
    pool.find(component, "yara:shell")
    analyst.press("Close finding")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("New evidence arrived")
    expect(analyst.card("Evidence").get_by_role("link")).to_have_text(
        ["header:missing", "yara:shell"]
    )
    assert pool.finding(number)["status"] == "open"


def test_a_risk_is_accepted_for_a_time_and_that_is_taken_back(analyst, pool):
    number = pool.find(pool.add("db"))
    page = analyst.open(f"/findings/{number}")
    analyst.press("Acknowledge")
    analyst.press("Acknowledge")
    expect(analyst.card("State")).to_contain_text("someone is working on it")

    analyst.press("Close")
    expect(page.get_by_label("Silence until")).to_be_hidden()
    page.get_by_label("Accepted risk").check()
    page.get_by_label("Silence until").fill("2099-06-15")
    analyst.press("Close finding")
    expect(analyst.card("State")).to_contain_text("closed as an accepted risk")
    assert pool.finding(number)["until"].startswith("2099-06-1")

    analyst.press("Lift")
    analyst.press("Lift")
    expect(analyst.card("Silences")).to_have_count(0)
    analyst.press("Reopen")
    analyst.press("Reopen")
    expect(analyst.card("State")).to_contain_text("It is open")


def test_a_finding_is_closed_with_a_note_and_the_repair_is_marked_later(analyst, pool):
    pool.set(repair="manual")
    component = pool.add("db")
    page = analyst.open(f"/findings/{pool.find(component)}")
    analyst.press("Close")
    page.get_by_label("Note").fill("Waits for a rebuild")
    page.get_by_label("Return it to the schedule").uncheck()
    analyst.press("Close finding")
    expect(analyst.card("State")).to_contain_text("Waits for a rebuild")
    expect(analyst.open("/findings").get_by_text("No open findings")).to_be_visible()
    page.get_by_role("combobox", name="State").select_option("closed")
    expect(analyst.rows()).to_contain_text("Fixed")

    pool.wait(DAY)
    analyst.open_component(component)
    analyst.press("Mark repaired")
    expect(page.get_by_role("button", name="Probe now")).to_be_visible()
    assert "under_repair" not in pool.component(component)["status"]
