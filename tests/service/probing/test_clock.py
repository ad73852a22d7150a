"""The server's own clock is wrong for a while."""

import pytest

from nextprobe.scheduling.clock import CautiousClock
from nextprobe.units import DAY, HOUR, MINUTE, format_time
from tests.support.api import START, Clock, path_of
from tests.support.ports import wait_until

HOSTS = [f"host-{n}" for n in range(5)]


def check_all(api):
    leases = api.lease(count=99)
    for lease in leases:
        api.report(lease["component"], lease=lease["lease"])
    return len(leases)


@pytest.mark.parametrize("step", [DAY, 6 * MINUTE])
@pytest.mark.parametrize("restart", [False, True])
def test_it_recovers_within_a_slot_of_stepping_ahead_and_back(api, step, restart):
    api.pool(budget=5, slot="1m"), api.add(*HOSTS)
    check_all(api)
    api.clock.advance(step + 1)
    healthy, failed, _, *others = api.lease(count=5, ttl=30)
    api.report(failed["component"], "inconclusive", lease=failed["lease"])
    for lease in (healthy, *others):
        api.report(lease["component"], lease=lease["lease"])
    api.clock.advance(-step)
    if restart:
        api.restart()

    assert api.lease() == []  # This slot's budget is still spent.
    api.clock.advance(MINUTE)
    assert check_all(api) == 4
    api.clock.advance(MINUTE)  # The lease that had no result backs off, as it would have anyway.
    assert check_all(api) == 5
    assert api.get("/v1/pools/default/summary")["last_report_at"] == format_time(api.clock.now)
    assert len(api.get(path_of(healthy["component"], "/history"))["items"]) == 4


def test_what_was_stored_ahead_masks_no_later_report(api):
    api.add("a", "b")
    api.clock.advance(DAY)
    api.report("a"), api.post(path_of("b", "/request"))
    api.clock.advance(-DAY)
    api.report("a", "abnormal"), api.report("b")
    assert api.component("a")["last_state"] == "abnormal"
    assert "requested" not in api.component("b")["status"]
    assert len(api.get("/v1/findings")["items"]) == 1


def test_a_finding_from_the_future_hides_no_later_hit(api):
    api.add("a")
    api.clock.advance(DAY)
    api.report("a", "abnormal")
    api.post("/v1/findings/1/close")
    api.clock.advance(-DAY + 1)
    api.report("a", "abnormal")
    assert [finding["id"] for finding in api.get("/v1/findings")["items"]] == [2]


def test_a_pool_that_is_only_read_recovers_too(sqlite_api):
    api = sqlite_api
    api.add("a")
    api.clock.advance(DAY)
    api.report("a")
    api.clock.advance(-DAY)
    wait_until(lambda: api.scheduled(at=START + 300) == ["a"], "the times to move back")


def test_a_clock_that_flips_gets_each_slots_budget_once(api):
    api.pool(budget=5), api.add(*map(str, range(100)))
    leased = 0
    for flip in range(10):
        leased += check_all(api)
        api.clock.advance(-359 if flip % 2 else 361)
    assert leased == 10


def test_a_replica_that_lags_a_little_spends_from_the_newer_slot(sqlite_api):
    api = sqlite_api
    api.pool(budget=5), api.add(*map(str, range(20)))
    assert len(api.lease(count=3)) == 3
    api.clock.advance(-2)
    assert len(api.lease(count=9)) == 2


def test_a_start_in_1970_moves_no_stored_time(sqlite_api):
    api = sqlite_api
    api.add("a", "b"), api.report("a")
    api.clock.now = 60.0
    api.lease()
    api.clock.now = START
    assert api.component("a")["observed_at"] == format_time(START)


def test_pruning_doubts_a_step_forward_for_a_week():
    wall, steady = Clock(), Clock()
    clock = CautiousClock(wall, latest_stored=START, steady=steady)
    wall.advance(DAY)
    for hours in range(7 * 24 + 1):
        assert clock() == START + hours * HOUR + DAY * (hours == 7 * 24)
        wall.advance(HOUR), steady.advance(HOUR)
    wall.advance(-2 * DAY)
    assert clock() == wall.now


def test_a_server_that_starts_with_its_clock_ahead_prunes_nothing_early(sqlite_url, make_api):
    api = make_api(sqlite_url)
    api.add("a")
    for age in (3 * DAY, 2 * DAY, 2 * HOUR, HOUR, 0):
        api.report("a", observed_at=START - age)
    api.clock.advance(2 * DAY)
    pruning = make_api(sqlite_url, api.clock, retention="1d")

    def kept():
        return len(pruning.get(path_of("a", "/history"))["items"])

    wait_until(lambda: kept() < 5, "pruning")
    assert kept() == 4
