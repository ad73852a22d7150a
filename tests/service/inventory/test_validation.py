from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from nextprobe.formats.inventory import Inventory
from nextprobe.problems import InvalidInput
from nextprobe.schemas.components import ComponentRecord
from nextprobe.service.inventory.validation import validate

RECORDS = TypeAdapter(list[ComponentRecord])
GOOD = {
    "id": "b",
    "pool": "p",
    "address": "10.0.0.1",
    "cost": 2,
    "effort": 0.5,
    "profile": {"kind": "exponential", "mean_time": "1h"},
    "group": None,
    "labels": {"os": "", "site": "north"},
    "max_interval": "2d",
    "paused": True,
    "retired": False,
    "aliases": ["x"],
}
SCALARS = [None, True, 1, -1, float("nan"), "", "1", "a\0", "\udc80", "x" * 2001, [], {}]
ODD = [
    *SCALARS,
    *([each] for each in SCALARS),
    *({"a": each} for each in SCALARS),
    *({each: "a"} for each in SCALARS if isinstance(each, str)),
    *({"kind": "geometric", "q": each} for each in SCALARS),
    {str(n): "" for n in range(101)},
]


def by_column(records):
    try:
        columns = validate(Inventory("json", []), 0, records, longest_table=10)
    except InvalidInput:
        return None
    checked = [{} for _ in records]
    for field, (rows, values) in columns.items():
        for row, value in zip(rows, values, strict=True):
            checked[row][field] = value
    return checked


def by_record(records):
    try:
        return RECORDS.validate_python(records)
    except ValidationError:
        return None


def test_each_field_takes_in_a_column_just_what_it_takes_in_a_record():
    for value in ODD:
        for item in (value, *({"id": "a", field: value} for field in (*GOOD, "unknown"))):
            assert by_column([GOOD, item]) == by_record([GOOD, item])


@settings(max_examples=30)
@given(st.lists(st.sets(st.sampled_from(list(GOOD)), min_size=6), max_size=3))
def test_records_may_name_different_fields(named):
    records = [{field: GOOD[field] for field in fields} for fields in named]
    assert by_column(records) == by_record(records)


def test_a_label_that_is_a_number_is_never_hashed():
    """Numbers can be chosen to hash alike, and a set of them then takes quadratic time."""

    class Number(int):
        def __hash__(self):
            raise AssertionError

    assert by_column([{"id": "a", "labels": {"n": Number()}}]) is None
