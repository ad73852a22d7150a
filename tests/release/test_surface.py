import json

import pytest

from tests.release import RELEASES
from tests.release.compatibility import breaks
from tests.release.surface import routes, surface


def test_the_first_release_is_recorded():
    assert "0.1.0" in RELEASES


def test_nothing_released_is_removed_or_narrowed(release, sqlite_api):
    released = json.loads((release / "surface.json").read_text())
    assert breaks(released, surface(sqlite_api)) == []


def document(takes, gives):
    def body(fields):
        required = [name for name in fields if name.isupper()]
        properties = {name.lower(): schema for name, schema in fields.items()}
        schema = {
            "type": "object",
            "properties": properties,
            "required": [*map(str.lower, required)],
        }
        return {"content": {"application/json": {"schema": schema}}}

    operation = {"requestBody": body(takes), "responses": {"200": body(gives)}}
    return routes({"paths": {"/": {"put": operation}}, "components": {"schemas": {}}})


TEXT, NULL = {"type": "string"}, {"type": "null"}
A, A_OR_B = {"enum": ["a"]}, {"enum": ["a", "b"]}


# A field in capitals is required.
@pytest.mark.parametrize(
    ("wide", "narrow", "cause"),
    [
        ({"x": TEXT}, {}, "x: is gone"),
        ({"x": TEXT}, {"X": TEXT}, "x: is required"),
        ({}, {"X": TEXT}, "x: is new, and required"),
        ({"x": A_OR_B}, {"x": A}, 'x: does not take "b"'),
        ({"x": TEXT}, {"x": A}, "x: does not take string"),
        ({"x": {"type": "number"}}, {"x": {"type": "integer"}}, "x: does not take number"),
        ({"x": TEXT}, {"x": TEXT | {"maxLength": 9}}, "x: maxLength fell to 9"),
        ({"x": {"minimum": 0}}, {"x": {"minimum": 1}}, "x: minimum rose to 1"),
        ({"x": {"default": 1}}, {"x": {"default": 2}}, "x: default is 2, not 1"),
    ],
)
def test_a_narrowed_request_is_a_break(wide, narrow, cause):
    assert breaks(document(wide, {}), document(narrow, {})) == [
        f"PUT / > body application/json > {cause}"
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ({"X": TEXT}, {}, "x: is gone"),
        ({"X": TEXT}, {"x": TEXT}, "x: can be absent"),
        ({"X": TEXT}, {"X": {"anyOf": [TEXT, NULL]}}, "x: can give null"),
        ({"X": A}, {"X": A_OR_B}, 'x: can give "b"'),
    ],
)
def test_an_answer_that_a_program_cannot_expect_is_a_break(old, new, cause):
    assert breaks(document({}, old), document({}, new)) == [
        f"PUT / > 200 application/json > {cause}"
    ]


def test_additions_are_no_break():
    old = document({"X": A}, {"X": {"anyOf": [A, TEXT]}})
    new = document({"x": A_OR_B, "y": TEXT}, {"X": {"anyOf": [A_OR_B, TEXT]}, "Y": TEXT})
    assert breaks(old, new) == []
