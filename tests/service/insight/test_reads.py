from tests.support.api import path_of


def test_every_read_answers_on_an_empty_and_on_a_used_service(api):
    reads = ["schedule", "plan", "coverage", "leases", "components", "pools", "findings", "keys"]
    reads += ["audit", "whoami", "export", "pools/default/summary", "pools/default/trend"]
    paths = [f"/v1/{each}" for each in reads] + ["/metrics", "/readyz", "/openapi.json", "/docs"]
    assert [path for path in paths if api.http.get(path).status_code != 200] == []

    api.add("10.0.0.0/24", "b", labels={"site": "north"})
    api.add("c", profile={"kind": "table", "p": [0, 0.5]}, max_interval="1h")
    for state in ("healthy", "abnormal", "inconclusive"):
        for name in ("10.0.0.0/24", "c"):
            api.report(name, state)
        api.clock.advance(900)
    assert api.lease(count=1)
    for name in ("10.0.0.0/24", "b", "c"):
        paths += [path_of(name, tail) for tail in ("", "/history", "/explain", "/curve")]
    assert [path for path in paths if api.http.get(path).status_code != 200] == []
