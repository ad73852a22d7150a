import asyncio

import pytest

from nextprobe.api import answers
from nextprobe.api.shares import Shares, Turns
from nextprobe.problems import Unavailable
from tests.support.api import problem


def test_a_key_gets_half_of_what_the_others_leave():
    shares = Shares(512)
    taken = [sum(shares.take(key, 1) for _ in range(2000)) for key in "abcd"]
    assert taken == [512, 256, 128, 64]
    shares.give_back("a", 512)
    assert shares.take("d", 200)


def test_a_key_that_waits_for_many_turns_is_never_ahead_of_another():
    turns, order = Turns("reads", 1, 1, longest_wait=60), []

    async def work(key):
        async with turns.turn(key):
            order.append(key)
            await asyncio.sleep(0)

    async def run():
        await asyncio.gather(*map(work, "aaaab"))

    asyncio.run(run())
    assert "".join(order) == "abaaa"


def test_a_turn_that_does_not_come_is_refused_and_leaves_nothing_held():
    turns = Turns("reads", 1, 1, longest_wait=0.01)

    async def run():
        async with turns.turn("a"):
            with pytest.raises(Unavailable, match="too many reads"):
                async with turns.turn("b"):
                    pass
        async with turns.turn("b"):
            return True

    assert asyncio.run(run())


def test_with_no_room_for_its_answer_a_read_is_refused_and_a_write_is_not(sqlite_api, monkeypatch):
    api = sqlite_api
    monkeypatch.setattr(Shares, "take", lambda _, key, amount: amount <= answers.PIECE)
    assert "large answers" in problem(api.http.get("/v1/export"), 503)
    assert len(api.post("/v1/observations", [{}] * 3000)["rejected"]) == 3000
    assert api.get("/v1/components")["items"] == []
