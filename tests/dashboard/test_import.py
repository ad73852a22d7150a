from playwright.sync_api import expect


def test_a_file_is_imported_only_after_its_preview(admin, pool, tmp_path):
    file = tmp_path / "assets.csv"
    file.write_text(f"Tag,Tier\ndb.{pool.name},gold\nweb.{pool.name},2\n")
    page = admin.open(f"/import?pool={pool.name}")
    page.locator("[type=file]").set_input_files(file)
    page.get_by_text("More options").click()
    page.get_by_label("Read columns as").fill("Tag=id\nTier=cost")
    admin.press("Preview")
    expect(page.get_by_role("alert")).to_contain_text("gold")

    page.get_by_label("Costs of words").fill("gold=100")
    admin.press("Preview")
    expect(page.get_by_text("Preview: 2 new")).to_be_visible()
    assert pool.set()["components"] == 0
    admin.press("Import 2 components")
    expect(page.get_by_text("Imported: 2 new")).to_be_visible()
    assert pool.component(f"db.{pool.name}")["cost"] == 100


def test_an_edit_withdraws_the_preview(admin, pool):
    page = admin.open(f"/import?pool={pool.name}")
    page.get_by_label("Or paste a list").fill("one.example.com")
    admin.press("Preview")
    expect(page.get_by_role("button", name="Import 1 component")).to_be_visible()
    page.get_by_label("Or paste a list").fill("two.example.com")
    expect(page.get_by_role("button", name="Import 1 component")).to_have_count(0)


def test_an_unknown_host_is_added_to_the_inventory(admin, pool):
    pool.alert("stranger.example.com", "Shell spawned")
    page = admin.open("/unmatched")
    page.get_by_role("link", name="Add as new").click()
    page.get_by_role("combobox", name="Pool").select_option(pool.name)
    admin.press("Preview")
    admin.press("Import 1 component")
    expect(page.get_by_text("Imported: 1 new")).to_be_visible()
    expect(admin.open("/unmatched").get_by_text("No unknown hosts")).to_be_visible()


def test_an_unknown_host_becomes_an_alias_that_sensors_match(admin, pool):
    component = pool.add("db")
    pool.alert("db-old-name", "Shell spawned")
    page = admin.open("/unmatched")
    admin.press("Add to a component")
    page.get_by_role("combobox", name="Component").fill("db")
    expect(page.locator("datalist option")).to_have_attribute("value", component)
    admin.press("Add alias")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("no component 'db'")
    page.get_by_role("combobox", name="Component").fill(component)
    admin.press("Add alias")
    expect(page.get_by_text("No unknown hosts")).to_be_visible()

    pool.alert("db-old-name", "Shell spawned again")
    admin.open_component(component)
    expect(admin.card("Alerts")).to_contain_text("Shell spawned again")
    expect(admin.card("Aliases")).to_contain_text("db-old-name")
    admin.press("Remove")
    expect(admin.card("Aliases")).not_to_contain_text("db-old-name")


def test_a_preview_says_how_it_read_each_column_and_why(admin, pool):
    page = admin.open(f"/import?pool={pool.name}")
    page.get_by_label("Or paste a list").fill(
        "Name,IP Address,Criticality,Purchase date,Cost\n"
        "dc-1,192.0.2.10,Critical,2019-03-01,$0.00\n"
        "plotter-1,192.0.2.11,Low,2025-06-01,$950.00\n"
    )
    admin.press("Preview")
    for reading in ("Name → id", "IP Address → address", "Criticality → cost"):
        expect(page.get_by_text(reading)).to_be_visible()
    expect(admin.card("Notes")).to_contain_text('"Cost" is not the cost')
    expect(admin.rows().first).to_contain_text("cost: 100")


def test_what_a_file_leaves_out_is_named_and_retired_only_when_confirmed(admin, pool):
    kept, *missing = pool.add_all(range(30))
    page = admin.open(f"/import?pool={pool.name}")
    page.get_by_label("Or paste a list").fill(kept)
    admin.press("Preview")
    expect(admin.card("Missing")).to_contain_text("does not name 29 components")
    expect(admin.card("Missing")).to_contain_text("Nothing changes for these")
    expect(admin.card("Missing").get_by_role("link", name=missing[-1])).to_be_visible()

    page.get_by_label("Retire the pool's components").check()
    admin.press("Preview")
    admin.press("Retire 29 components")
    expect(page.get_by_role("dialog")).to_contain_text("Retire that many?")
    assert not pool.component(missing[0])["retired"]
    admin.press("Retire them")
    expect(page.get_by_text("Imported: 0 new, 0 changed, 1 unchanged, 29 retired")).to_be_visible()
    assert [pool.component(each)["retired"] for each in (kept, missing[0])] == [False, True]
