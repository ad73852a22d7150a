"""Every read that the OpenAPI document offers, so that a new route is compared too."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.consistency.operations import POOLS

_PATHS = {}


def all_reads(api):
    """The URLs, with each path parameter filled in from the listing before it."""
    if not _PATHS:  # They are the same for every replica, and slow to work out.
        _PATHS.update(api.app.openapi()["paths"])
    urls = ["/v1/findings?status=all"]
    for template, operations in _PATHS.items():
        if "get" not in operations or not template.startswith("/v1/"):
            continue
        listing, has_parameter, rest = template.partition("/{")
        if has_parameter:
            query = {"status": "all", "limit": 4} if listing == "/v1/findings" else {}
            name, _, tail = rest.partition("}")
            items = api.get(listing, **query)["items"]
            urls += [f"{listing}/{item[name]}{tail}" for item in items]
        elif any(each["name"] == "pool" for each in operations["get"].get("parameters", ())):
            urls += [f"{template}?pool={pool}" for pool in POOLS]
        else:
            urls.append(template)
    return urls


def read(api, url):
    response = api.http.get(url)
    assert response.is_success, f"{url}: {response.text}"
    is_json = response.headers["content-type"] == "application/json"
    return response.json() if is_json else response.text


def gauges(api):
    """The metrics of the pools, as `{(pool, name): value}`."""
    return {
        (sample.labels["pool"], sample.name.removeprefix("nextprobe_")): sample.value
        for family in text_string_to_metric_families(read(api, "/metrics"))
        for sample in family.samples
        if family.type == "gauge" and "pool" in sample.labels
    }


def roughly(answer):
    """Equal to any answer that differs from this one only by rounding."""
    if isinstance(answer, dict):
        return {name: roughly(value) for name, value in answer.items()}
    if isinstance(answer, list):
        return [roughly(value) for value in answer]
    return pytest.approx(answer, rel=1e-9) if isinstance(answer, float) else answer
