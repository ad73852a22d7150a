import base64

import pytest

from tests.support.api import bearer, path_of, problem


def test_a_token_is_shown_once_stored_hashed_and_can_be_revoked(api):
    created = api.post("/v1/keys", {"name": "wall", "role": "viewer"})
    token = created.pop("token")
    api.restart()
    assert api.get("/v1/keys")["items"] == [created]
    with api.service.store.database.read() as db:
        assert token not in repr(db.rows("SELECT * FROM api_keys") + db.rows("SELECT * FROM audit"))

    basic = {"Authorization": "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()}
    assert api.http.get("/v1/whoami", headers=basic).json()["name"] == "wall"
    api.call("DELETE", f"/v1/keys/{created['id']}")
    assert "revoked" in problem(api.http.get("/v1/whoami", headers=bearer(token)), 401)


def test_revoking_the_last_key_does_not_open_the_service(database_url, make_api):
    api = make_api(database_url, admin_token=None)
    assert api.get("/v1/whoami")["open"]
    api.http.delete("/v1/keys/1", headers=api.key("admin")).raise_for_status()
    api.restart()
    assert problem(api.http.get("/v1/schedule"), 401)


def test_administrative_changes_are_audited(api):
    admin = api.key("admin", name="ops")
    api.http.put("/v1/pools/dmz", json={"budget": 3}, headers=admin)
    api.add("a", "b")
    api.add("a", "b")
    api.call("PATCH", path_of("a"), {"paused": True})
    api.report("b", "abnormal")
    api.post("/v1/findings/1/close")
    api.call("DELETE", path_of("b"))
    first = api.get("/v1/audit", limit=4)
    entries = (first["items"] + api.get("/v1/audit", after=first["next"])["items"])[::-1]
    assert [(entry["action"], entry["target"]) for entry in entries] == [
        ("key.create", "ops"),
        ("pool.create", "dmz"),
        ("components.import", None),
        ("component.update", "a"),
        ("finding.close", "b"),
        ("component.delete", "b"),
    ]
    assert (entries[1]["actor"], entries[1]["detail"]) == ("ops", {"budget": 3})
    assert entries[3]["detail"] == {"paused": True}


@pytest.fixture
def two_pools(api):
    """The headers of an admin who is bound to `mine`, and the token of a lease in `secret-pool`."""
    api.pool("mine"), api.pool("secret-pool")
    api.add("own", pool="mine")
    api.add("secret-host", "secret-2", pool="secret-pool", labels={"a": "b"})
    api.report("secret-2", "abnormal")
    api.key("viewer", ["secret-pool", "mine"], name="secret-key")
    return api.key("admin", ["mine"]), api.lease(pool="secret-pool")[0]["lease"]


def test_a_bound_key_sees_nothing_of_another_pool_in_any_list(api, two_pools):
    lists = ["pools", "components", "components?label=a=b", "components?search=secret", "leases"]
    lists += ["findings?status=all", "coverage", "coverage?format=csv", "export", "keys", "audit"]
    for path in [*(f"/v1/{each}" for each in lists), "/metrics"]:
        response = api.http.get(path, headers=two_pools[0])
        assert (response.status_code, "secret" in response.text) == (200, False), path
        assert "secret" in api.http.get(path).text, path


def test_what_is_in_another_pool_answers_a_bound_key_as_if_it_did_not_exist(api, two_pools):
    bound, token = two_pools
    real = {"id": "secret-host", "pool": "secret-pool", "token": token, "n": "1"}
    absent = {"id": "absent-host", "pool": "absent-pool", "token": token[:16] + "1" * 16, "n": "9"}
    requests = [
        *(("GET", "/v1/components/{id}" + t, "") for t in ("", "/history", "/explain", "/curve")),
        *(("POST", "/v1/components/{id}" + tail, "") for tail in ("/request", "/repair")),
        *((method, "/v1/components/{id}", "") for method in ("PUT", "PATCH", "DELETE")),
        *((method, "/v1/pools/{pool}", "") for method in ("GET", "PUT", "PATCH", "DELETE")),
        *(("GET", "/v1/pools/{pool}" + tail, "") for tail in ("/summary", "/trend")),
        *(("GET", f"/v1/{p}?pool={{pool}}", "") for p in ("schedule", "plan", "export", "leases")),
        ("GET", "/v1/findings?component={id}", ""),
        ("GET", "/v1/findings/{n}", ""),
        ("POST", "/v1/findings/{n}/close", ""),
        ("DELETE", "/v1/keys/{n}", ""),
        ("POST", "/v1/keys", '{{"name": "x", "role": "admin", "pools": ["{pool}"]}}'),
        ("POST", "/v1/leases", '{{"pool": "{pool}"}}'),
        ("POST", "/v1/leases/{token}/renew", ""),
        ("DELETE", "/v1/leases/{token}", ""),
        ("POST", "/v1/observations", '{{"component": "{id}", "state": 0, "lease": "{token}"}}'),
        ("POST", "/v1/observations", '[{{"component": "{id}", "state": 0}}]'),
        ("POST", "/v1/components?move=true", '[{{"id": "own", "pool": "{pool}"}}]'),
    ]
    revision = api.service.store.revision
    for method, path, body in requests:
        answers = []
        for names in (real, absent):
            response = api.http.request(
                method, path.format(**names), content=body.format(**names), headers=bound
            )
            text = response.text.replace("absent", "secret").replace(" 9", " 1")
            answers.append((response.status_code, text))
        assert answers[0] == answers[1], (method, path)
        assert answers[0][0] in (403, 404) or '"accepted":0' in answers[0][1], (method, path)
    assert api.service.store.revision == revision


def test_a_bound_key_cannot_take_a_component_or_widen_its_own_reach(api, two_pools):
    bound, token = two_pools
    theft = api.http.post(
        "/v1/components?pool=mine&move=true", content="secret-host", headers=bound
    )
    assert "secret-pool" not in problem(theft, 409)
    wide = api.http.post("/v1/keys", json={"name": "x", "role": "viewer"}, headers=bound)
    assert "all pools" in problem(wide, 403)
    report = {"component": "own", "state": 0, "lease": token}
    api.http.post("/v1/observations", json=report, headers=bound).raise_for_status()
    assert api.get("/v1/leases")["items"][0]["component"] == "secret-host"


def test_no_two_keys_share_a_name_so_history_tells_them_apart(api):
    made = [api.post("/v1/keys", {"name": n, "role": "sensor"}) for n in ("a", "a", "admin-token")]
    assert [key["name"] for key in made] == ["a", "a#2", "admin-token#3"]


def test_the_audit_log_shows_a_move_to_the_old_pool_but_not_to_a_later_one_of_that_name(api):
    api.pool("dmz")
    api.add("a", "b", pool="dmz")
    api.post("/v1/components", [{"id": "a"}, {"id": "b"}], pool="default", move=True)
    left, arrived = api.get("/v1/audit", limit=2)["items"]
    assert (left["pool"], left["detail"]["first_ids"]) == ("dmz", ["a", "b"])
    assert (arrived["pool"], arrived["detail"]["updated_fields"]) == ("default", ["pool"])
    api.call("DELETE", "/v1/pools/dmz")
    api.pool("dmz")
    entries = api.http.get("/v1/audit", headers=api.key("admin", ["dmz"])).json()["items"]
    assert [entry["action"] for entry in entries] == ["key.create", "pool.create"]
