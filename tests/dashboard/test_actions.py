from playwright.sync_api import expect


def test_a_probe_is_requested(admin, pool):
    component = pool.add("db")
    page = admin.open_component(component)
    admin.press("Probe now")
    expect(page.get_by_text("Probe requested")).to_be_visible()
    assert "requested" in pool.component(component)["status"]


def test_a_component_is_paused_and_resumed(admin, pool):
    component = pool.add("db")
    page = admin.open_component(component)
    admin.press("Pause")
    expect(page.get_by_text("Left out: it is paused.")).to_be_visible()
    admin.press("Resume")
    expect(page.get_by_text("Number 1 of the next 1")).to_be_visible()


def test_a_refused_cost_keeps_the_dialog_open_with_the_cause(admin, pool):
    component = pool.add("db")
    page = admin.open_component(component)
    admin.press("Edit cost")
    page.get_by_role("spinbutton").fill("1e13")
    admin.press("Save")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("cost:")
    page.get_by_role("spinbutton").fill("12.5")
    admin.press("Save")
    expect(admin.tile("Cost")).to_contain_text("12.5")
    assert pool.component(component)["cost"] == 12.5


def test_a_new_budget_gets_a_new_verdict_at_once(admin, pool):
    for name in "abc":
        pool.add(name, max_interval="1d")
    page = admin.open()
    expect(admin.tile("Budget")).to_contain_text("Too small")
    admin.press("Edit budget")
    page.get_by_role("spinbutton").fill("3")
    admin.press("Save")
    expect(admin.tile("Budget")).to_contain_text("Enough")
    assert pool.set()["budget"] == 3


def test_a_pool_is_paused_and_resumed(admin, pool):
    component = pool.add("db")
    admin.open()
    admin.press("Pause pool")
    admin.press("Pause")
    expect(admin.card("Checked next")).to_contain_text("The pool is paused")
    admin.press("Resume pool")
    expect(admin.card("Checked next")).to_contain_text(component)


def test_a_finding_is_closed_with_a_note_and_the_repair_is_marked_later(admin, pool):
    pool.set(repair="manual")
    component = pool.add("db")
    pool.report(component, "abnormal")
    page = admin.open("/findings")
    admin.press("Close")
    page.get_by_label("Note").fill("Waits for a rebuild")
    page.get_by_label("The component is repaired").uncheck()
    admin.press("Close finding")
    expect(page.get_by_text("No open findings")).to_be_visible()
    page.get_by_label("Status").select_option("closed")
    expect(page.get_by_text("Waits for a rebuild")).to_be_visible()

    admin.open_component(component)
    admin.press("Mark repaired")
    expect(page.get_by_role("button", name="Probe now")).to_be_visible()
    assert "under_repair" not in pool.component(component)["status"]


def test_a_file_is_imported_only_after_its_preview(admin, pool, tmp_path):
    file = tmp_path / "assets.csv"
    file.write_text(f"Tag,Tier\ndb.{pool.name},gold\nweb.{pool.name},2\n")
    page = admin.open(f"/import?pool={pool.name}")
    page.get_by_label("File").set_input_files(file)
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
    page.get_by_role("link", name="Add").click()
    page.get_by_role("combobox", name="Pool").select_option(pool.name)
    admin.press("Preview")
    admin.press("Import 1 component")
    expect(page.get_by_text("Imported: 1 new")).to_be_visible()
    expect(admin.open("/unmatched").get_by_text("No unknown hosts")).to_be_visible()
