import threading

from nextprobe.service.core import right_of_way
from nextprobe.service.core.right_of_way import RightOfWay
from nextprobe.service.probing import schedule


def test_long_work_waits_until_the_request_has_ended(monkeypatch):
    monkeypatch.setattr(right_of_way, "_LONGEST", 60)
    way = RightOfWay()
    work = threading.Thread(target=way.give)
    with way.take():
        work.start()
        work.join(0.05)
        assert way.is_taken and work.is_alive()
    work.join(30)
    assert not way.is_taken and not work.is_alive()


def test_a_request_that_hangs_loses_its_right():
    way = RightOfWay()
    with way.take():
        way.give()
        way.give()
        assert not way.is_taken


def test_a_request_for_the_schedule_has_it(sqlite_api, monkeypatch):
    monkeypatch.setattr(right_of_way, "_LONGEST", 60)
    way, seen, kept = sqlite_api.service.store.right_of_way, set(), schedule.kept_schedule
    monkeypatch.setattr(schedule, "kept_schedule", lambda *a: seen.add(way.is_taken) or kept(*a))
    sqlite_api.schedule()
    assert seen == {True} and not way.is_taken


def test_only_a_large_write_of_its_own_gives_way(sqlite_api, make_api, monkeypatch):
    api, other, gave_way = sqlite_api, make_api(sqlite_api.database_url, sqlite_api.clock), set()
    monkeypatch.setattr(RightOfWay, "give", lambda way: gave_way.add(way))
    api.call("PUT", "/v1/components/a", {"labels": {"os": "linux"}})
    api.report("a")
    assert not gave_way
    api.add(*(f"c{n}" for n in range(5000)))
    other.service.store.sync()
    assert gave_way == {api.service.store.right_of_way}
