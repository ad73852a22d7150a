import pytest
from hypothesis import given
from hypothesis import strategies as st

from nextprobe.problems import InvalidInput
from nextprobe.units import format_duration, format_time, parse_duration, parse_time


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("90s", 90), ("15m", 900), ("1h30m", 5400), ("30d", 2592000), ("P1DT6H", 108000), (0.5, 0.5)],
)
def test_durations(written, seconds):
    assert parse_duration(written) == seconds


@pytest.mark.parametrize("written", ["", "P", "5 parsecs", "-1h", 0, True, "1e999", 10**400, [60]])
def test_what_is_no_usable_duration(written):
    with pytest.raises(InvalidInput):
        parse_duration(written)


@pytest.mark.parametrize(
    "written", ["2023-11-14T22:13:20Z", "2023-11-14t23:13:20.000000000+01:00", 1.7e9, "1700000000"]
)
def test_times(written):
    assert format_time(parse_time(written)) == "2023-11-14T22:13:20Z"


@pytest.mark.parametrize(
    ("written", "cause"),
    [("2023-11-14T22:13:20", "time zone"), (1.7e12, "count seconds"), ("today", "RFC 3339")],
)
def test_a_bad_time_is_told_its_cause(written, cause):
    with pytest.raises(InvalidInput, match=cause):
        parse_time(written)


@given(st.floats(0.001, 4e9))
def test_what_is_written_reads_back_the_same(seconds):
    assert parse_duration(format_duration(seconds)) == seconds
    assert parse_time(format_time(parse_time(seconds))) == parse_time(seconds)
