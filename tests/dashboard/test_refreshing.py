from playwright.sync_api import expect

from tests.dashboard.service import DAY, running_service
from tests.support.ports import free_port


def test_a_refresh_keeps_the_focus_and_what_is_typed(admin, pool):
    pool.add("db-1")
    page = admin.open("/components")
    search = page.get_by_label("Search")
    search.press_sequentially("db-")
    newcomer = pool.add("db-2")
    admin.let_time_pass_until(page.get_by_text(newcomer))
    expect(search).to_be_focused()
    expect(search).to_have_value("db-")


def test_the_focus_follows_a_row_that_moves(admin, pool):
    first, second = pool.add("a"), pool.add("b")
    page, card = admin.open(), admin.card("Checked next")
    card.get_by_text("The mathematics").click()
    card.get_by_role("link", name=second).focus()
    pool.call("POST", f"components/{second}/request")
    admin.let_time_pass_until(card.get_by_text("Requested", exact=True))
    expect(card.get_by_role("link")).to_have_text([second, first])
    expect(page.locator(":focus")).to_have_text(second)
    expect(card.get_by_text("Ranked by the Whittle index")).to_be_visible()


def test_a_refresh_leaves_a_dialog_alone(admin, pool):
    pool.find(pool.add("db"))
    page = admin.open("/findings")
    page.get_by_label("All on this page").check()
    admin.press("Acknowledge 1 finding")
    page.keyboard.type("Half a sen")
    pool.report(pool.add("web"), "abnormal", detail="a second finding")
    admin.let_time_pass_until(page.get_by_text("a second finding"))
    page.keyboard.type("tence")
    expect(page.get_by_label("Note")).to_have_value("Half a sentence")


def test_a_slow_plan_holds_up_nothing_and_is_asked_for_once(admin, pool):
    held = []
    admin.page.route("**/v1/plan?*", lambda route: held.append(route))
    pool.add("db")
    page = admin.open()
    expect(admin.tile("Budget")).to_contain_text("Loading")
    page.clock.fast_forward(70_000)
    admin.let_time_pass_until(admin.card("Checked next").get_by_text(pool.add("web")))
    admin.open(f"{pool.route}/budget")
    expect(page.get_by_role("button", name="Edit budget")).to_be_visible()
    (route,) = held
    route.continue_()
    expect(admin.card("Other budgets")).to_be_visible()


def test_a_request_that_hangs_makes_the_data_stale(admin, pool):
    component, held = pool.add("db"), []
    page = admin.open("/components")
    expect(page.get_by_text(component)).to_be_visible()
    page.route("**/v1/components?*", lambda route: held.append(route))
    admin.let_time_pass_until(page.get_by_text("slow to answer"))
    assert len(held) == 1


def test_a_lost_service_leaves_the_data_marked_stale_until_it_is_back(visit, sqlite_url):
    port = free_port()
    with running_service(sqlite_url, port, admin_token=None) as server:
        server.http.put("/v1/components/db-1", json={}).raise_for_status()
        tab = visit(server.url)
        page = tab.open("/components")
        expect(page.get_by_text("db-1")).to_be_visible()
        expect(page.get_by_text("No key is configured")).to_be_visible()

    tab.let_time_pass_until(page.get_by_text("The service does not answer."))
    expect(page.get_by_text("This data is stale")).to_be_visible()
    expect(page.get_by_text("db-1")).to_be_visible()

    with running_service(sqlite_url, port, admin_token=None) as server:
        server.http.put("/v1/components/db-2", json={}).raise_for_status()
        tab.let_time_pass_until(page.get_by_text("db-2"))
        tab.let_time_pass_until(page.locator("#notices:empty"))


def test_an_old_answer_does_not_keep_a_pool_green(admin, pool):
    pool.report(pool.add("db"))
    page = admin.open()
    expect(admin.card("State")).to_contain_class("good")
    page.route("**/summary", lambda route: route.abort())
    admin.let_time_pass_until(page.get_by_text("The state is unknown"))
    expect(admin.card("State")).not_to_contain_class("good")


def test_times_follow_the_service_and_not_the_browser(admin, pool):
    pool.report(pool.add("db"), days_ago=3)
    page = admin.open("/components")
    expect(page.get_by_text("3 days ago")).to_be_visible()
    pool.wait(2 * DAY)
    admin.let_time_pass_until(page.get_by_text("5 days ago"))
