"""The two shortcuts that depend on how CPython works, held to plain ways of doing the same."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nextprobe.formats.json_framing import _Unnumbered, nests_deeper, scan_json

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=8,
)


def depth_of(value):
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


@given(VALUES)
def test_the_garbage_collector_finds_the_depth_that_a_walk_does(value):
    parsed = json.loads(json.dumps(value))
    depth = depth_of(parsed)
    assert [nests_deeper([parsed], most) for most in range(depth + 1)] == [True] * depth + [False]


def test_a_parse_error_does_not_count_the_lines_before_it():
    with pytest.raises(json.JSONDecodeError) as caught:
        scan_json(_Unnumbered('\n\n{"a": x}'), 2)
    assert (caught.value.lineno, caught.value.colno, caught.value.pos) == (1, 9, 8)
