import re

import pytest

from nextprobe.problems import InvalidInput
from nextprobe.simulation.scenario import make_pool
from nextprobe.simulation.traces import read_costs, read_trace


def test_columns_are_found_by_name_in_a_spreadsheets_file():
    data = '\ufeffTime,note,ID\r\n1970-01-01T00:01:00Z,x,"a,b"\r\n\r\n 30 ,y,c\r\n'.encode()
    trace = read_trace(data)
    assert (trace.ids, trace.times.tolist()) == (["a,b", "c"], [60, 30])


def test_the_costs_file_adds_quiet_components():
    trace = read_trace(b"component,time\nb,0\n", read_costs(b"id,cost\na,5\nb,0.5\n"))
    assert (trace.ids, trace.costs.tolist(), trace.rows.tolist()) == (["a", "b"], [5, 0.5], [1])


def test_slots_count_from_the_start_and_earlier_events_are_dropped():
    trace = read_trace(b"component,time\na,305\nb,50\nb,114\nb,106\na,104\n")
    scenario = trace.scenario(make_pool(slot=10.0, budget=1), start=105.0)
    assert scenario.slots == 21
    assert (scenario.attacks.slots.tolist(), scenario.attacks.rows.tolist()) == ([0, 20], [1, 0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "line 1: expected a header with the columns component and time"),
        (b"a,1\n", "line 1: expected a header"),
        (b"component,time\n", "line 1: there are no rows"),
        (b"component,time\na,1\n\nb,soon\n", "line 4: 'soon' is not a time"),
        (b"component,time\na,2024-01-01T00:00\n", "line 2: '2024-01-01T00:00' has no time zone"),
        (b'component,time\n"a\nb",1\nc\n', "line 4: expected 2 cells, found 1"),
        (b"component,time\n,1\n", "line 2: the component is empty"),
        (b'component,time\na,1\n"b,2\nc,3\n', "line 3: not valid CSV"),
        (b"component,time\na,1\n\xff,2\n", "line 3: not UTF-8"),
    ],
)
def test_a_bad_trace_gets_its_line_and_the_cause(data, message):
    with pytest.raises(InvalidInput, match=re.escape(message)):
        read_trace(data)


@pytest.mark.parametrize("row", [b"b,high", b"b,-1", b"b,nan", b"b,1e999", b"a,2"])
def test_a_bad_cost_gets_its_line(row):
    with pytest.raises(InvalidInput, match=r"^line 3: .* cost"):
        read_costs(b"component,cost\na,1\n" + row)


def test_a_component_without_a_cost_is_refused():
    with pytest.raises(InvalidInput, match="line 3: 'b' is not in the costs file"):
        read_trace(b"component,time\na,1\nb,2\n", {"a": 1.0})


@pytest.mark.parametrize(
    ("slot", "start", "message"),
    [(1.0, None, "use a longer slot"), (1e9, None, "fewer than 20"), (1.0, 3e9, "last event")],
)
def test_a_replay_that_is_too_long_or_too_short_is_refused(slot, start, message):
    trace = read_trace(b"component,time\na,0\na,2000000000\n")
    with pytest.raises(InvalidInput, match=message):
        trace.scenario(make_pool(slot, 1), start)
