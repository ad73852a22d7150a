import json

import pytest

from nextprobe.formats.oversized import HUGE, shorten_huge_values


@pytest.mark.parametrize("ensure_ascii", [True, False])
@pytest.mark.parametrize("unit", ["x", "é", "😀", '"', "\\", "\n"])
def test_a_huge_text_is_cut_between_characters(unit, ensure_ascii):
    for lead in ("", "a", "ab", "abc"):
        text = lead + unit * 70_000 + "x" * HUGE
        body = json.dumps([{"detail": text, "state": 1}, {"id": "b"}], ensure_ascii=ensure_ascii)
        first, second = json.loads(shorten_huge_values(body.encode()))
        assert 5000 < len(first["detail"]) < 70_000 and text.startswith(first["detail"])
        assert (first["state"], second) == (1, {"id": "b"})


def test_a_huge_detail_that_is_a_list_becomes_the_start_of_its_text():
    detail = [{"line": "]}" * 500}] * 3000
    report = json.loads(shorten_huge_values(json.dumps({"detail": detail, "state": 1}).encode()))
    assert json.dumps(detail).startswith(report["detail"]) and report["state"] == 1


@pytest.mark.parametrize(
    "body",
    [
        b'{"detail": [1], "a": "b"}' + b" " * 2 * HUGE,
        b'{"detail": [' + b"1," * HUGE,
        b'{"a": "unclosed\n' + b'{"b": "%s"}\n' % (b"c" * 1000) * 3000 + b" " * HUGE,
    ],
    ids=["padding", "cut short", "a broken line"],
)
def test_anything_else_is_left_alone(body):
    assert shorten_huge_values(body) is body
