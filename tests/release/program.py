"""A user's program, which calls every method of the client: `python client.zip URL TOKEN`.

Recording a release packs it with that release's client, so it imports nothing from the tests.
"""

import json
import sys
import time
from contextlib import contextmanager

from nextprobe import client as package
from nextprobe.client import AccessDenied, Client, Conflict, NotFound, RequestRejected

unused = {name for name in dir(Client) if not name.startswith("_")}


class CountingClient(Client):
    def __getattribute__(self, name):
        unused.discard(name)
        return super().__getattribute__(name)


@contextmanager
def refused(kind, status, words):
    try:
        yield
    except kind as error:
        assert (error.status, words in error.detail) == (status, True), error
    else:
        raise AssertionError(f"expected {kind.__name__}")


def set_up(client):
    night = {"start": "2020-01-01T22:00", "end": "2020-01-02T06:00"}
    pool = client.set_pool("shop", slot="366d", budget=5, repair="manual", blackouts=[night])
    assert (pool.budget, pool.repair, len(pool.blackouts)) == (5, "manual", 1)
    client.set_pool("spare")
    client.delete_pool("spare")
    table = b"id,cost,site\ntill,5,north\nstock,2,south\n"
    assert client.import_components(table, pool="shop", dry_run=True).created == 2
    assert client.import_components(table, pool="shop").changes[0].action == "create"
    assert client.import_components([{"id": "till", "cost": 9}]).updated == 1
    assert client.set_component("door", pool="shop", group="outside").status == ["new"]
    assert [each.id for each in client.components("shop", label="site=north")] == ["till"]
    assert b"till" in client.export_components("shop")


def probe(client):
    assert client.schedule("shop", 1).items[0].component == "till"
    till, stock = client.lease("shop", 2, probe="program", ttl="1m").items
    assert {each.probe for each in client.leases("shop")} == {"program"}
    assert client.renew(till.lease, "10m").expires_at > till.expires_at
    client.give_back(stock.lease)
    assert client.report("till", "abnormal", lease=till.lease, detail="a shell").accepted == 1
    receipt = client.report_many([{"component": "stock", "state": 0}, {"component": "?"}])
    assert (receipt.accepted, receipt.rejected[0].record) == (1, 2)
    assert "requested" in client.request_probe("door").status

    now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    alert = {"rule": "Shell", "priority": "Critical", "time": now, "output": "A shell ran"}
    body = json.dumps([alert | {"hostname": name} for name in ("door", "stranger")]).encode()
    receipt = client.ingest("falco", body, pool="shop")
    assert (receipt.accepted, receipt.unmatched) == (1, 1)
    assert client.alerts("door")[0].source == "falco"
    assert [each.address for each in client.unmatched("shop")] == ["stranger"]


def triage(client):
    (finding,) = client.findings("shop")
    assert (finding.component, finding.detail, finding.sightings) == ("till", "a shell", 1)
    assert client.explain("till").excluded == "under_repair"
    assert client.close_finding(finding.id, note="Rebuilt.", repaired=False).status == "closed"
    assert "under_repair" not in client.mark_repaired("till").status
    with refused(Conflict, 409, "not under repair"):
        client.mark_repaired("till")
    client.delete_component("door")
    with refused(NotFound, 404, "there is no component"):
        client.component("door")
    with refused(RequestRejected, 422, "cost"):
        client.set_component("till", cost=-1)


def manage_keys(client, url):
    key = client.create_key("program", "viewer", pools=["shop"])
    with Client(url, key.token) as viewer:
        assert viewer.whoami().pools == ["shop"]
        with refused(AccessDenied, 403, "role"):
            viewer.delete_pool("shop")
        client.revoke_key(key.id)
        with refused(AccessDenied, 401, "revoked"):
            viewer.pools()


def read_everything(client):
    """Also what others have stored, with features that this client has never heard of."""
    assert client.whoami().role == "admin"
    assert client.keys() and list(client.audit()) and client.coverage().items
    list(client.leases())
    for pool in client.pools():
        assert client.pool(pool.name) == pool
        assert client.summary(pool.name).pool == client.plan(pool.name).pool == pool.name
        assert client.schedule(pool.name).pool == pool.name
        client.lease(pool.name)
    for each in client.components():
        assert client.component(each.id).id == client.explain(each.id).component == each.id
        list(client.history(each.id))
        client.alerts(each.id)
    for finding in client.findings(status="all"):
        assert client.finding(finding.id) == finding


def main(url, token):
    assert package.__file__.startswith(sys.argv[0]), "this is not the client in the archive"
    client = CountingClient(url, token, retries=0)
    set_up(client)
    probe(client)
    triage(client)
    manage_keys(client, url)
    read_everything(client)
    client.close()
    assert not unused, f"never called: {sorted(unused)}"


if __name__ == "__main__":
    main(*sys.argv[1:])
