import re
import socket

import pytest

from tests.support.api import problem
from tests.support.in_process import connected
from tests.support.servers import TOKEN


def operations(document):
    for template, methods in document["paths"].items():
        path = re.sub(r"\{\w+\}", "1", template.replace("{source}", "nmap"))
        for method, operation in methods.items():
            if path.startswith(("/v1", "/metrics")):
                yield method.upper(), path, operation


def test_every_route_demands_a_key_before_any_of_the_body(server):
    routes = list(operations(server.http.get("/openapi.json").json()))
    assert len(routes) > 30
    for method, path, _ in routes:
        for credentials in ("", f"Authorization: Bearer not-{TOKEN}\r\n"):
            with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
                # The body is announced and never sent.
                headers = f"Host: x\r\n{credentials}Content-Length: 99\r\n"
                connection.sendall(f"{method} {path} HTTP/1.1\r\n{headers}\r\n".encode())
                assert connection.recv(12) == b"HTTP/1.1 401", (method, path)


@pytest.mark.parametrize("role", ["viewer", "sensor"])
def test_a_viewer_only_reads_and_a_sensor_only_leases_and_reports(sqlite_api, role):
    headers = sqlite_api.key(role)
    for method, path, operation in operations(sqlite_api.get("/openapi.json")):
        if role == "viewer":
            allowed = method == "GET" and not path.startswith(
                ("/v1/keys", "/v1/audit", "/v1/webhooks")
            )
        else:
            probing = path.startswith(("/v1/leases", "/v1/observations", "/v1/ingest"))
            allowed = path == "/v1/whoami" or (probing and method != "GET")
        status = sqlite_api.http.request(method, path, headers=headers).status_code
        assert (status != 403) == allowed == (operation["x-role"] in (role, "any")), (method, path)


@pytest.mark.parametrize("header", ["Bearer", "Basic !!!", "Basic é", f"Digest {TOKEN}", TOKEN])
def test_malformed_credentials_get_401(sqlite_api, header):
    response = sqlite_api.http.get("/v1/pools", headers={"Authorization": header.encode()})
    assert "Authorization" in problem(response, 401)
    assert response.headers["www-authenticate"] == "Bearer"


@pytest.fixture
def open_api(sqlite_url, make_api):
    return make_api(sqlite_url, admin_token=None, cors_origins=["https://soc.example.org"])


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:8000"},
        {"Host": "[::1]:8000", "Origin": "http://[::1]:8000", "Sec-Fetch-Site": "same-origin"},
        {"Origin": "https://soc.example.org", "Sec-Fetch-Site": "cross-site"},
    ],
)
def test_an_open_service_answers_its_own_machine(open_api, headers):
    assert open_api.http.put("/v1/components/a", headers=headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example.org:8000"},
        {"Host": "127.0.0.1.example.org"},
        {"Origin": "https://page.example.org"},
        {"Origin": "http://127.0.0.1:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_an_open_service_refuses_a_web_page(open_api, headers):
    response = open_api.http.post("/v1/components", content="a", headers=headers)
    assert "NEXTPROBE_ADMIN_TOKEN" in problem(response, 403)
    assert open_api.get("/v1/components")["total"] == 0


def test_an_open_service_refuses_another_machine(open_api):
    # The client address is only a field of the in-process request.
    with connected(open_api.app, peer="192.0.2.1") as remote:
        assert "only this machine" in problem(remote.get("/v1/schedule"), 403)
        assert remote.get("/healthz").status_code == 200


def test_cors_admits_the_named_origin_and_no_other(sqlite_url, make_api):
    http = make_api(sqlite_url, cors_origins=["https://soc.example.org"]).http
    del http.headers["Authorization"]
    asked = {
        "Access-Control-Request-Method": "GET",
        "Access-Control-Request-Headers": "authorization",
    }
    for origin, allowed in (("https://soc.example.org", True), ("https://example.net", False)):
        preflight = http.options("/v1/schedule", headers={"Origin": origin, **asked})
        refusal = http.get("/v1/schedule", headers={"Origin": origin})
        assert (preflight.is_success, refusal.status_code) == (allowed, 401)
        assert ("access-control-allow-origin" in refusal.headers) == allowed
