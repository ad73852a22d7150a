import re

from playwright.sync_api import expect

from tests.dashboard.visits import SLOT, Pool, encoded

TENTH = {"kind": "geometric", "q": 0.1}
HOSTILE = """<img src=x onerror=alert(1)>"'&amp; a/b?c=%41#d"""


def rows_of(card):
    return card.locator("tbody tr")


def test_first_steps_are_shown_while_there_are_no_components(admin):
    for route, words in [
        ("/components", "No components yet"),
        ("/findings", "No open findings"),
        ("/unmatched", "No unknown hosts"),
        ("/", "nextprobe import assets.csv"),
    ]:
        expect(admin.open(route).get_by_text(words)).to_be_visible()
    admin.page.get_by_role("link", name="Import an inventory").click()
    expect(admin.page.get_by_label("Or paste a list")).to_be_visible()


def test_the_overview_says_what_goes_next_and_why(admin, pool):
    risky, fresh = pool.add("risky", cost=50, profile=TENTH), pool.add("fresh")
    pool.report(risky, slots_ago=2)
    admin.open()
    expect(rows_of(admin.card("Checked next"))).to_have_text(
        [re.compile(f"1{fresh}Never checked"), re.compile(f"2{risky}Risk19%502 years ago")]
    )
    expect(admin.tile("Expected cost now")).to_contain_text("9.5")
    expect(admin.tile("Budget")).to_contain_text("Enough")
    expect(admin.card("Expected cost over time")).to_contain_text("Expected cost9.5")


def test_with_no_results_the_risk_is_unknown_and_not_zero(admin, pool):
    pool.add("db")
    admin.open()
    expect(admin.tile("Expected cost now")).to_contain_text("Unknown")
    expect(admin.card("Expected cost over time")).to_contain_text("No trend yet")


def test_once_the_budget_is_spent_the_next_slot_is_shown(admin, pool):
    pool.set(budget=1)
    leased, waiting = pool.add("leased", cost=9, profile=TENTH), pool.add("waiting", profile=TENTH)
    for component in (leased, waiting):
        pool.report(component, slots_ago=1)
    (lease,) = pool.call("POST", "leases", {"pool": pool.name, "probe": "scanner-1"})["items"]
    page = admin.open()
    expect(admin.card("Being checked now")).to_contain_text(f"{leased}scanner-1")
    expect(admin.card("Checked next")).to_contain_text("Starting in")
    expect(rows_of(admin.card("Checked next"))).to_contain_text("19%")

    pool.report(leased, lease=lease["lease"])
    admin.open_component(waiting)
    expect(page.get_by_text("This is for the next slot")).to_be_visible()


def test_what_needs_attention_leads_to_its_list(admin, pool):
    late, away = pool.add("late", max_interval=SLOT), pool.add("away")
    pool.report(late, slots_ago=3)
    pool.report(away, "inconclusive")
    for label, component in [("Overdue", late), ("Unreachable", away)]:
        page = admin.open()
        admin.card("Needs attention").get_by_role("link", name=label).click()
        expect(page.get_by_role("heading", level=1)).to_have_text("Components")
        expect(page.locator("td .id")).to_have_text([component])


def test_the_budget_page_marks_the_budget_and_names_the_abandoned(admin, pool):
    pool.set(budget=1)
    for name in "abc":
        pool.add(name, cost=100, profile=TENTH)
    cheap = pool.add("cheap", cost=0.01, profile=TENTH)
    page = admin.open()
    expect(admin.tile("Budget")).to_contain_text("Leaves gaps")
    admin.tile("Budget").click()
    expect(admin.card("Abandoned").get_by_role("link")).to_have_text([cheap])

    cost = pool.call("GET", "plan", pool=pool.name)["lower_bound"]
    chart = page.get_by_role("slider", name="Cost against budget")
    expect(chart).to_have_attribute("aria-valuetext", re.compile(f"With 1 check, .* {cost:.1f},"))
    expect(chart.get_by_text("Now")).to_be_visible()


def test_a_budget_that_misses_deadlines_says_what_they_need(admin, pool):
    for name in "abc":
        pool.add(name, max_interval=SLOT)
    admin.open()
    expect(admin.tile("Budget")).to_contain_text("Too small")
    expect(admin.tile("Budget")).to_contain_text("need 3 checks")


def test_the_list_is_searched_and_paged_by_the_service(admin, pool):
    hosts = [{"id": f"host-{number:03}.{pool.name}"} for number in range(120)]
    pool.call("POST", "components", hosts, pool=pool.name)
    page = admin.open("/components")
    for button, shown in [("Next", "51.100"), ("Next", "101.120"), ("Previous", "51.100")]:
        admin.press(button)
        expect(page.get_by_text(re.compile(f"{shown} of 120"))).to_be_visible()

    page.get_by_label("Search").fill("HOST-11")
    expect(rows_of(page)).to_have_count(10)
    page.reload()
    expect(rows_of(page)).to_have_count(10)
    page.get_by_label("Status").select_option("Paused")
    expect(page.get_by_text("No component matches")).to_be_visible()
    assert all("limit=50" in url for url in admin.requests if "/v1/components" in url)


def test_a_component_shows_its_risk_its_rank_and_its_past(admin, pool):
    component = pool.add("db", cost=10, profile=TENTH)
    pool.report(component, "abnormal", slots_ago=5, detail="a rootkit")
    pool.report(component, slots_ago=2)
    pool.alert(component, "Shell spawned")
    admin.open_component(component)
    expect(admin.tile("Likely compromised")).to_contain_text("19%")
    expect(admin.card("Its place in the schedule")).to_contain_text("Number 1 of the next 1")
    expect(admin.card("Learned rate")).to_contain_text("90% interval")
    expect(admin.card("Findings")).to_contain_text("a rootkit")
    expect(admin.card("Alerts")).to_contain_text("Shell spawned")
    expect(rows_of(admin.card("History"))).to_contain_text(["Healthy", "Abnormal"])
    for title in ("Chance of compromise", "Worth of a check"):
        expect(admin.card(title).get_by_text("Now")).to_be_visible()


def test_what_does_not_exist_is_said_so(admin):
    for route, words in [
        ("/nowhere", "No page has this address"),
        ("/pools/gone", "There is no pool"),
        ("/components/100%", "there is no component '100%'"),
        ("/pools/gone/budget", "may not use 'gone'"),
        ("/components/..", "Use the command line"),
    ]:
        expect(admin.open(route).get_by_text(words)).to_be_visible()


def test_text_from_users_stays_text(visit, shared_server):
    pool = Pool(shared_server, HOSTILE)
    tab = visit(shared_server.url).with_key(pool.key("admin"))
    page = tab.open()
    expect(page.locator("pre").first).to_contain_text("""--pool '<img src=x""")

    component = pool.add("db", address=HOSTILE, group=HOSTILE, labels={HOSTILE: HOSTILE})
    pool.report(component, "abnormal", slots_ago=3, detail=HOSTILE, sensor=HOSTILE)
    pool.alert(component, HOSTILE)
    for route in ("/components", "/findings", f"/pools/{encoded(HOSTILE)}"):
        tab.open(route).get_by_role("link", name=component).first.click()
        expect(page.get_by_role("heading", level=1)).to_have_text(component)
    for title in ("Findings", "Alerts", "History", "Details"):
        expect(tab.card(title)).to_contain_text(HOSTILE)
    tab.press("Edit cost")
    expect(page.get_by_role("dialog")).to_contain_text(component)
    expect(page.locator("img[src=x]")).to_have_count(0)
    tab.press("Save")
    expect(page.get_by_text("The cost is saved.")).to_be_visible()
