import pytest

from tests.support.api import bearer, problem_type


@pytest.mark.parametrize(
    ("method", "path", "body", "expected"),
    [
        ("GET", "/v1/pools/nowhere", None, "pool-not-found"),
        ("GET", "/v1/components/nobody", None, "component-not-found"),
        ("POST", "/v1/observations", {"component": "nobody", "state": 0}, "component-not-found"),
        ("POST", "/v1/components", [{"id": "new", "pool": "nowhere"}], "pool-not-found"),
        ("POST", "/v1/components", [{"id": "db", "pool": "dmz"}], "component-in-another-pool"),
        ("GET", "/v1/findings/9", None, "finding-not-found"),
        ("DELETE", "/v1/keys/9", None, "key-not-found"),
        ("GET", "/v1/nothing", None, "route-not-found"),
        ("PATCH", "/v1/schedule", None, "method-not-allowed"),
        ("GET", "/v1/schedule?k=many", None, "invalid-input"),
        ("PUT", "/v1/pools/dmz", {"slot": "soon"}, "invalid-input"),
        ("DELETE", "/v1/pools/default", None, "conflict"),
    ],
)
def test_a_refusal_has_a_stable_type(sqlite_api, method, path, body, expected):
    sqlite_api.pool("dmz")
    sqlite_api.add("db")
    assert problem_type(sqlite_api.http.request(method, path, json=body)) == expected


def test_each_cause_of_denied_access_has_its_own_type(sqlite_api):
    def refused(headers):
        return problem_type(sqlite_api.http.put("/v1/pools/dmz", json={}, headers=headers))

    assert refused({"Authorization": ""}) == "key-missing"
    assert refused(bearer("wrong")) == "key-invalid"
    assert refused(sqlite_api.key("viewer")) == "forbidden"
