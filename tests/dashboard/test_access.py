import pytest
from playwright.sync_api import expect

from tests.dashboard.visits import encoded


def sign_in(tab, key):
    tab.page.get_by_label("Key").fill(key)
    tab.page.keyboard.press("Enter")


def test_a_key_opens_the_view_that_was_asked_for_and_stays_out_of_urls(visit, pool):
    component, key, tab = pool.add("db"), pool.key("viewer"), visit(pool.server.url)
    page = tab.open_component(component)
    sign_in(tab, key)
    expect(page.get_by_role("heading", level=1)).to_have_text(component)
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text(component)
    assert not any(key in url for url in [page.url, *tab.requests])

    tab.press("Sign out")
    expect(page.get_by_text(component)).to_have_count(0)
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_a_key_that_cannot_read_is_told_why(visit, pool):
    tab = visit(pool.server.url)
    page = tab.open()
    for key, cause in [
        ("wrong", "unknown or revoked"),
        ("ключ", "only ASCII"),
        (pool.key("sensor"), "cannot read"),
    ]:
        sign_in(tab, key)
        expect(page.get_by_role("alert")).to_contain_text(cause)


def test_a_key_that_is_revoked_loses_the_page(admin, pool):
    page = admin.open()
    expect(page.get_by_text("Welcome")).to_be_visible()
    (key,) = (k for k in pool.call("GET", "keys")["items"] if k["pools"] == [pool.name])
    pool.call("DELETE", f"keys/{key['id']}")
    admin.let_time_pass_until(page.get_by_text("Sign in again"))


def test_a_viewer_is_offered_no_action(visit, pool):
    component = pool.add("db")
    pool.report(component, "abnormal", detail="a rootkit")
    pool.alert("stranger", "Shell")
    tab = visit(pool.server.url).with_key(pool.key("viewer"))
    for route, sign_of_data in [
        ("/", "a rootkit"),
        (f"/pools/{pool.name}/budget", "Other budgets"),
        ("/findings", "a rootkit"),
        (f"/components/{encoded(component)}", "on the first check"),
        ("/unmatched", "stranger"),
        ("/import", "Only an admin"),
    ]:
        page = tab.open(route)
        expect(page.get_by_text(sign_of_data)).to_be_visible()
        expect(page.locator("main .button")).to_have_count(0)
    expect(page.get_by_role("link", name="Import")).to_have_count(0)


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_pages_allow_scripts_only_from_the_service(shared_server, path):
    policy = shared_server.http.get(path).headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)


def test_only_the_listed_assets_are_served(shared_server):
    assert shared_server.http.get("/assets/main.js").status_code == 200
    for name in ("index.html", "..%2Fsettings.py", "missing.js"):
        assert shared_server.http.get(f"/assets/{name}").status_code == 404


def test_the_api_reference_loads_nothing_from_outside(visit, shared_server):
    tab = visit(shared_server.url)
    tab.page.goto(f"{tab.url}/docs")
    expect(tab.page.get_by_text("Get Schedule", exact=True)).to_be_visible()
    assert tab.faults == []
