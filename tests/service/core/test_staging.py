"""Large changes are made beside the fleet. Here a few rows count as large."""

import numpy as np
import pytest

from nextprobe.scheduling import shortlist, staging
from nextprobe.scheduling.schedule import make_schedule
from nextprobe.storage.fleet import load_fleet


def picture(fleet, at):
    """All that a reader could see."""
    columns = vars(fleet.arms) | vars(fleet.derived)
    rows = np.flatnonzero(fleet.arms.pool)
    del columns["group"], columns["table"]  # numbered in the order of arrival
    schedules = [make_schedule(fleet, pool, at, None) for _, pool in sorted(fleet.pools.items())]
    return {
        **{name: str(values[rows].tolist()) for name, values in columns.items()},
        "ids": {name: key for name in fleet.key_of if (key := fleet.find(name)) is not None},
        "labels": fleet.label_codes(rows).sum(axis=0).tolist(),
        "schedules": [(each.rows.tolist(), each.reasons) for each in schedules],
    }


@pytest.mark.parametrize("settings", [{}, {"max_interval": "1d"}, {"policy": "relaxed"}])
def test_readers_see_a_large_change_all_at_once_and_as_a_restart_would(
    sqlite_api, monkeypatch, settings
):
    api, store, draw = sqlite_api, sqlite_api.service.store, np.random.default_rng(1)
    kinds, stage = [], staging.stage

    def watched(fleet, changes, lock, give_way):
        with lock:
            before = picture(fleet, api.clock())
        staged = stage(fleet, changes, lock, give_way)
        with lock:
            assert picture(fleet, api.clock()) == before
        if staged.draft:
            kinds.append("refit" if staged.prepared else "import")
        return staged

    monkeypatch.setattr(staging, "LARGE", 20)
    monkeypatch.setattr(shortlist, "SMALLEST_SIZE", 8)
    monkeypatch.setattr(shortlist, "LONGEST_HORIZON", 4)
    monkeypatch.setattr("nextprobe.service.core.store.stage", watched)
    api.pool(budget=4, **settings), api.pool("other")
    table = {"kind": "table", "p": [0, 0.1, 0.3]}
    for step in range(4):
        # Each import also changes rows that exist, and fills the row of a deleted component.
        inventory = [
            {"id": f"c{n}", "cost": draw.uniform(1, 9), "group": f"g{n // 30}"}
            | {"labels": {"os": f"os{(n + step) % 3}"}, "pool": "default" if n % 9 else "other"}
            | ({} if n % 7 else {"profile": table})
            for n in range(max(70 * step - 10, 0), 70 * step + 70)
        ]
        api.post("/v1/components", inventory)
        for _ in range(3):
            api.clock.advance(3000)
            names = draw.choice(sorted(store.fleet.key_of), 60, replace=False)
            api.post(
                "/v1/observations",
                [{"component": name, "state": int(draw.random() < 0.1)} for name in names],
            )
            with store.database.read() as db, store.lock:
                at = api.clock() + 300
                assert picture(store.fleet, at) == picture(load_fleet(db), at)
        api.call("DELETE", f"/v1/components/c{step}")
    assert kinds.count("import") == 4 and "refit" in kinds


def test_a_replica_finds_an_id_that_came_back_with_an_import_throughout(
    sqlite_api, make_api, monkeypatch
):
    api, behind = sqlite_api, make_api(sqlite_api.database_url, sqlite_api.clock).service.store
    found, stage = [], staging.stage

    def watched(fleet, *others):
        staged = stage(fleet, *others)
        if fleet is behind.fleet:
            found.append(fleet.find("x"))
        return staged

    api.add("x")
    behind.sync()
    monkeypatch.setattr(staging, "LARGE", 2)
    monkeypatch.setattr("nextprobe.service.core.store.stage", watched)
    with behind._syncing:
        api.call("DELETE", "/v1/components/x")
        api.add("a", "b", "c", "x")
    behind.sync()
    assert (found, behind.fleet.find("x")) == ([0], 3)
