"""The first line is a pool's real state, and green means that checks are arriving."""

import resource

import pytest
from playwright.sync_api import expect

from tests.dashboard.service import DAY, HOUR, Pool
from tests.support.api import bearer
from tests.support.servers import TOKEN


@pytest.fixture
def hosts(pool):
    """Four that have just been found healthy."""
    ids = pool.add_all("abcd")
    pool.report_all(ids)
    return ids


def test_a_pool_is_green_until_its_probes_fall_silent(admin, pool, hosts):
    pool.set(slot=HOUR)
    page = admin.open()
    admin.expect_state("good", "Checks are arriving.")
    pool.wait(2 * DAY)
    admin.let_time_pass_until(page.get_by_text("No probe has reported"))
    admin.expect_state("bad", "No probe has reported for 2 days.")
    expect(page.get_by_text("Check that the agents or scanners run")).to_be_visible()
    expect(page.locator("main .good")).to_have_count(0)


def test_silent_probes_show_from_another_pools_page(tab, pool, hosts):
    pool.wait(5 * DAY)
    other = Pool(pool.server, f"{pool.name}-other")
    other.report(other.add("db"))
    key = {"name": other.name, "role": "viewer", "pools": [pool.name, other.name]}
    page = tab.sign_in(pool.call("POST", "keys", key)["token"]).open(other.route)
    tab.expect_state("good", "Checks are arriving.")
    page.get_by_role("navigation", name="Pools").get_by_text("Critical").click()
    tab.expect_state("bad", "No probe has reported for 5 days.")


def test_a_week_of_inconclusive_checks_is_critical(admin, pool, hosts):
    for _ in range(7):
        pool.wait(DAY)
        pool.report_all(hosts, "inconclusive")
    page = admin.open()
    admin.expect_state("bad", "no verdict on 4 of 4 components")
    expect(admin.card("State")).to_contain_text("Newest verdict 7 days ago")
    admin.card("State").get_by_role("link").click()
    expect(page.locator("td .id")).to_have_text(hosts)


def test_a_refused_sensor_is_a_warning_with_a_remedy(admin, pool, hosts):
    wrong_role = bearer(pool.key("viewer"))
    refusal = pool.server.http.post(f"/v1/ingest/falco?pool={pool.name}", headers=wrong_role)
    assert refusal.status_code == 403
    page = admin.open()
    admin.expect_state("warn", "refused 1 upload from sensors or probes")
    page.get_by_text("What to do").click()
    expect(page.get_by_text("Find the sender")).to_be_visible()


def test_a_missed_deadline_leads_to_its_component(admin, pool, hosts):
    late = pool.add("late", max_interval=DAY)
    pool.report(late, days_ago=3)
    page = admin.open()
    admin.expect_state("warn", "1 component has gone unchecked for longer")
    admin.card("State").get_by_role("link").click()
    expect(page.locator("td .id")).to_have_text([late])
    page.get_by_role("link", name=late).click()
    expect(admin.tile("Deadline")).to_contain_text("it is overdue")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_critical_while_reads_go_on(visit, server):
    def limit_files(size):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def report():
        return server.http.post("/v1/observations", json={"component": "db", "state": "healthy"})

    server.http.put("/v1/components/db", json={}).raise_for_status()
    limit_files(1)
    assert report().status_code == 503
    tab = visit(server.url)
    page = tab.open()
    tab.sign_in(TOKEN)
    tab.expect_state("bad", "Nothing can be stored")
    expect(tab.card("State")).to_contain_text("full")
    expect(tab.rows("Checked next")).to_contain_text("db")

    limit_files(resource.RLIM_INFINITY)
    report().raise_for_status()
    tab.let_time_pass_until(page.get_by_text("Checks are arriving."))
