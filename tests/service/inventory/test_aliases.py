import json
from concurrent.futures import ThreadPoolExecutor

from tests.formats.nmap_builders import host, port, run
from tests.support.api import START, path_of, problem


def flagged(api, address):
    """The components that an alert about this address flags."""
    alert = {"time": START, "rule": address, "priority": "Critical", "hostname": address}
    api.http.post("/v1/ingest/falco", content=json.dumps(alert)).raise_for_status()
    return [item["id"] for item in api.get("/v1/components", status="alerted")["items"]]


def test_an_alert_matches_an_alias_in_any_spelling(api):
    api.add("db-1", aliases=["DB-1.example.com.", "192.0.2.7", "db-1.example.com"])
    api.restart()
    assert api.component("db-1")["aliases"] == ["DB-1.example.com.", "192.0.2.7"]
    assert flagged(api, "db-1.example.com") == ["db-1"]


def test_a_scan_matches_an_alias(sqlite_api):
    sqlite_api.add("db-1", aliases=["192.0.2.7"], expected_ports=[])
    sqlite_api.http.post("/v1/ingest/nmap", content=run(host(port(22), ip="192.0.2.7")))
    assert sqlite_api.component("db-1")["last_state"] == "abnormal"


def test_an_alias_that_hosts_share_matches_none_but_one_hosts_services_share_theirs(sqlite_api):
    sqlite_api.add("a", "b", aliases=["203.0.113.1"])
    assert flagged(sqlite_api, "203.0.113.1") == []
    sqlite_api.add("https://w/x", "https://w/y", aliases=["192.0.2.7"])
    assert flagged(sqlite_api, "192.0.2.7") == ["https://w/x", "https://w/y"]


def test_an_address_goes_before_an_alias(sqlite_api):
    sqlite_api.add("old", aliases=["192.0.2.7"])
    sqlite_api.add("new", address="192.0.2.7")
    assert flagged(sqlite_api, "192.0.2.7") == ["new"]


def test_a_retired_component_matches_nothing_but_a_reported_hit_opens_its_finding(api):
    api.add("db-1", aliases=["192.0.2.7"], retired=True)
    assert flagged(api, "db-1") == flagged(api, "192.0.2.7") == []
    assert {item["address"] for item in api.get("/v1/unmatched")["items"]} == {"db-1", "192.0.2.7"}
    api.report("db-1", "abnormal")
    assert [item["component"] for item in api.get("/v1/findings")["items"]] == ["db-1"]
    assert api.component("db-1")["open_finding"] == 1
    assert "open_finding" not in api.http.get("/v1/export?format=ndjson").text


def test_an_unmatched_name_is_added_and_removed_in_one_step(api):
    api.add("db-1", aliases=["first"])
    assert flagged(api, "192.0.2.7") == []
    for _ in range(2):
        added = api.call("PUT", path_of("db-1", "/aliases/192.0.2.7"))
        assert added["aliases"] == ["first", "192.0.2.7"]
    assert api.get("/v1/unmatched")["items"] == []
    assert api.call("DELETE", path_of("db-1", "/aliases/FIRST"))["aliases"] == ["192.0.2.7"]
    assert api.call("PATCH", path_of("db-1"), {"aliases": None})["aliases"] == []


def test_aliases_added_at_once_through_two_replicas_all_stay(api, make_api):
    api.add("db-1")
    replicas, names = [api, make_api(api.database_url)], [f"name-{n}" for n in range(8)]

    def add(number):
        replicas[number % 2].call("PUT", path_of("db-1", f"/aliases/{names[number]}"))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add, range(len(names))))
    assert sorted(api.component("db-1")["aliases"]) == names


def test_another_hosts_name_is_refused_as_an_alias(sqlite_api):
    sqlite_api.add("a", address="192.0.2.1")
    sqlite_api.add("b")
    response = sqlite_api.http.put(path_of("b", "/aliases/192.0.2.1"))
    assert "already names 'a'" in problem(response, 409)


def test_a_deleted_component_leaves_no_alias_to_the_next(api):
    api.add("old", aliases=["192.0.2.7"])
    api.call("DELETE", path_of("old"))
    api.add("new")
    assert api.component("new")["aliases"] == []
