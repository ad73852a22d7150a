"""The findings in the database that the first release left behind."""

import pytest

from tests.release import RECORDED
from tests.release.test_database import recorded, upgraded  # noqa: F401
from tests.service.findings.support import finding, findings, hit
from tests.support.api import path_of


@pytest.fixture
def release():
    return RECORDED / "0.1.0"


def test_a_released_findings_detail_becomes_its_evidence(upgraded):  # noqa: F811
    api = upgraded
    migrated = findings(api, status="all")
    assert {each["resolution"] for each in migrated} == {None, "fixed"}
    for each in migrated:
        (item,) = each["evidence"]
        assert (item["detail"], item["sensor"]) == (each["detail"], each["sensor"])
        assert each in findings(api, status="all", indicator=item["indicator"])
    for each in findings(api):
        history = api.get(path_of(each["component"], "/history"), limit=1000)["items"]
        clean = [one["observed_at"] for one in history if one["state"] == "healthy"]
        assert each["cleared_at"] == min(
            (t for t in clean if t > each["last_seen_at"]), default=None
        )

    before = next(each for each in findings(api) if each["detail"])
    hit(api, before["component"], sensor=before["sensor"], detail="missing header")
    after = finding(api, before["id"])
    assert (after["evidence"][0]["detail"], after["version"]) == (before["detail"], 2)
