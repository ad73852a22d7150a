"""A month in the life of a small fleet, which leaves rows in every table."""

from tests.support.api import path_of
from tests.support.sensors import alert, ingest, port_scan

DAY = 86_400
# An id that every layer has to escape.
ODD = "büro/it's 100%"
PROFILES = {
    "geometric": {"kind": "geometric", "q": 0.01},
    "exponential": {"kind": "exponential", "mean_time": "30d"},
    "weibull": {"kind": "weibull", "shape": 2, "scale": "20d"},
    "table": {"kind": "table", "p": [0, 0.2, 0.4], "step": "1d"},
}


def live_through(api):
    """Returns the tokens that were handed out, which no route shows again."""
    _set_up(api)
    keys = {
        role: api.post("/v1/keys", {"name": role, "role": role, "pools": pools})["token"]
        for role, pools in {"viewer": None, "sensor": ["dmz"], "admin": None}.items()
    }
    revoked = api.post("/v1/keys", {"name": "revoked", "role": "admin"})
    api.call("DELETE", f"/v1/keys/{revoked['id']}")
    for day in range(30):
        _check_all(api, day)
        api.clock.advance(DAY)
    _raise_findings_and_alerts(api)
    api.clock.advance(2 * 3600)
    api.lease(count=1, ttl="1m", probe="vanished")
    api.clock.advance(120)
    leases = api.lease(count=2, ttl="1h", probe="rack-4")
    return {"keys": keys, "revoked": revoked["token"], "leases": leases}


def _set_up(api):
    api.pool(slot="1h", budget=4, max_interval="7d")
    weekend = {"start": "22:00", "end": "06:00", "timezone": "Europe/Berlin", "days": ["sat"]}
    holiday = {"start": "2027-12-24T18:00", "end": "2027-12-27T06:00"}
    api.pool("dmz", slot="15m", policy="relaxed", peak=20, repair="manual")
    api.pool("dmz", blackouts=[weekend, holiday])
    api.pool("idle", paused=True)
    api.add("often", "seldom", "never", group="web", labels={"site": "north", "tier": "1"})
    api.add("unfixed", group="databases", cost=25, max_interval="2d")
    api.add(ODD, "paused", "unreachable", "unseen", "deleted", labels={"größe": "'; --"})
    api.call("PATCH", path_of("paused"), {"paused": True})
    api.call("DELETE", path_of("deleted"))
    for name, profile in PROFILES.items():
        api.add(name, profile=profile, cost=2.5)
    api.add("gateway", pool="dmz", address="10.1.0.5", expected_ports=[22, "53/udp"])
    api.add("branch", pool="dmz", address="10.2.0.0/24")


def _check_all(api, day):
    abnormal = {"often": day % 3 == 1, "seldom": day == 12, "unfixed": day >= 10}
    for name in ("often", "seldom", "never", "unfixed", ODD, *PROFILES):
        state = "abnormal" if abnormal.get(name) else "healthy"
        api.report(name, state, id=f"day-{day}", sensor="scanner", detail=f"{state} on day {day}")
        if state == "abnormal" and name != "unfixed":
            (finding,) = api.get("/v1/findings", component=name)["items"]
            api.clock.advance(60)
            api.post(f"/v1/findings/{finding['id']}/close", {"note": "Rebuilt."})


def _raise_findings_and_alerts(api):
    now = api.clock.now
    ingest(api, "nmap", port_scan(22, 443, at=now), pool="dmz")
    ingest(api, "falco", [alert("seldom", now), alert("stranger", now)])
    api.report("unreachable", "inconclusive", detail="timed out")
    api.post(path_of("never", "/request"), {})


def paths_to_read(api):
    """Every read of what is stored."""
    paths = ["/v1/pools", "/v1/components", "/v1/findings?status=all", "/v1/leases", "/v1/keys"]
    paths += ["/v1/audit", "/v1/unmatched", "/v1/coverage"]
    paths += [f"/v1/pools/{pool['name']}/summary" for pool in api.get("/v1/pools")["items"]]
    for component in api.get("/v1/components")["items"]:
        paths += [path_of(component["id"], tail) for tail in ("", "/history", "/alerts")]
    return paths
