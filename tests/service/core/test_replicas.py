"""Two services on one database."""

from contextlib import ExitStack

import pytest

from nextprobe.storage import arms, database, journal
from tests.support.api import path_of, problem
from tests.support.ports import wait_until


@pytest.fixture
def other(api, make_api):
    return make_api(api.database_url, api.clock)


def everything(api):
    pools = api.get("/v1/pools")
    schedules = [api.schedule(pool=pool["name"], k=99) for pool in pools["items"]]
    return pools, schedules, api.get("/v1/components"), api.get("/v1/leases"), api.get("/v1/keys")


def test_a_replica_follows_every_kind_of_change(api, other):
    api.pool("dmz"), api.pool("gone")
    api.add(*"abcdefgh", group="g")
    assert everything(other) == everything(api)
    for step in range(12):
        api.post("/v1/observations", [{"component": c, "state": step % 2} for c in "abcd"])
        api.clock.advance(600)
    api.call("DELETE", "/v1/pools/gone")
    api.call("DELETE", path_of("e"))
    api.call("DELETE", path_of("f"))
    api.add("f")
    api.post("/v1/components", [{"id": "a"}], pool="dmz", move=True)
    api.pool("gone", slot="1m")
    api.lease(), api.key("viewer")
    assert everything(other) == everything(api)


def test_catching_up_reads_only_what_changed(api, other, monkeypatch):
    api.add(*map(str, range(500)))
    other.get("/v1/pools")
    sizes, from_rows = [], arms._from_rows
    monkeypatch.setattr(arms, "_from_rows", lambda rows: sizes.append(len(rows)) or from_rows(rows))
    api.post("/v1/observations", [{"component": name, "state": 0} for name in "123"])
    assert other.component("2")["last_state"] == "healthy"
    assert sizes == [3]


def test_a_replica_that_the_journal_has_left_behind_loads_everything(api, other, monkeypatch):
    monkeypatch.setattr(journal, "KEPT_REVISIONS", 1)
    monkeypatch.setattr(journal, "_PRUNE_EVERY", 1)
    with other.service.store._syncing:
        for name in "abcde":
            api.add(name)
    assert everything(other) == everything(api)


def test_a_replica_notices_when_the_database_has_another_history(api):
    api.add("lost")
    with api.service.store.database.write() as db:
        db.run("DELETE FROM components")
        db.run("UPDATE journal SET nonce = 7")
    assert api.get("/v1/components")["total"] == 0


def test_a_key_works_at_once_and_stops_working_on_the_other_replica(api, other):
    other.get("/v1/pools")
    key = api.key("viewer")
    assert other.http.get("/v1/schedule", headers=key).status_code == 200
    api.call("DELETE", "/v1/keys/1")
    wait_until(lambda: other.http.get("/v1/schedule", headers=key).is_error, "the revocation")
    assert problem(other.http.get("/v1/schedule", headers=key), 401)


def test_a_replica_stops_once_a_newer_release_has_migrated(api):
    with api.service.store.database.write() as db:
        db.run("UPDATE alembic_version SET version_num = '9999'")
    assert "upgrade this replica" in problem(api.http.get("/readyz"), 503)
    assert problem(api.http.put(path_of("a")), 503)


def test_slow_reads_do_not_hold_up_reports(api):
    api.add("a")
    with ExitStack() as stack:
        for _ in range(database._READ_CONNECTIONS):
            stack.enter_context(api.service.store.database.read())
        api.http.get("/readyz").raise_for_status()
        assert api.report("a")["accepted"] == 1
