import re

from playwright.sync_api import expect


def tab_to(page, locator):
    expect(locator).to_be_visible()
    for _ in range(40):
        page.keyboard.press("Tab")
        if locator.evaluate("(element) => element === document.activeElement"):
            return
    raise AssertionError(f"Tab never reaches {locator}")


def test_the_keyboard_alone_edits_a_cost_and_reads_a_chart(admin, pool):
    component = pool.add("db", profile={"kind": "geometric", "q": 0.1})
    pool.report(component, days_ago=2)
    page = admin.open()
    tab_to(page, page.get_by_role("link", name=component))
    page.keyboard.press("Enter")
    edit = page.get_by_role("button", name="Edit", exact=True)
    tab_to(page, edit)
    page.keyboard.press("Enter")
    page.keyboard.type("75\n")
    expect(admin.tile("Cost")).to_contain_text("75")
    expect(edit).to_be_focused()

    chart = page.get_by_role("slider", name="Chance of compromise")
    tab_to(page, chart)
    for key, reading in [("ArrowRight", "27%"), ("Home", " 0%"), ("ArrowRight", "10%")]:
        page.keyboard.press(key)
        expect(chart).to_have_attribute("aria-valuetext", re.compile(f"{reading}$"))


def test_the_pointer_reads_a_chart(admin, pool):
    component = pool.add("db", profile={"kind": "geometric", "q": 0.1})
    pool.report(component, days_ago=2)
    admin.open_component(component)
    card = admin.card("Chance of compromise")
    expect(card).to_contain_text("After 2 days")
    card.get_by_role("slider").hover(position={"x": 1, "y": 100})
    expect(card).to_contain_text("Just checked")


def test_the_theme_follows_the_system_until_one_is_chosen(visit, shared_server):
    tab = visit(shared_server.url, color_scheme="dark")
    page = tab.open()
    dark, light = re.compile(r"rgb\(\d\d,"), re.compile(r"rgb\(2\d\d,")
    expect(page.locator("body")).to_have_css("background-color", dark)
    tab.press("Light theme")
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", light)
