import json
import tracemalloc

import pytest

from nextprobe.formats.inventory import Inventory
from nextprobe.problems import InvalidInput
from nextprobe.service.inventory import listing
from nextprobe.service.inventory.import_columns import columns_of
from nextprobe.storage.details import encode_labels

MANY = dict.fromkeys(map(str, range(50_000)), 1)


@pytest.mark.parametrize(
    "fields",
    [MANY, {"labels": MANY}, {"profile": {"kind": "learned", **MANY}}, {"aliases": [1] * 50_000}],
    ids=["fields", "labels", "profile", "aliases"],
)
def test_not_every_error_of_a_record_is_built(fields):
    inventory = Inventory("json", [{"id": "a", **fields}])
    tracemalloc.start()
    try:
        with pytest.raises(InvalidInput, match="record 1"):
            columns_of(inventory)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_pages_and_exports_are_cut_by_size_and_lose_nothing(api, monkeypatch):
    monkeypatch.setattr(listing, "_LARGEST_PAGE", 5000)
    api.add("a", "b", "c", labels={"x": "y" * 2000})
    api.add("d", labels=dict.fromkeys("123", "y" * 2000))
    pages, after = [], ""
    while after is not None:
        page = api.get("/v1/components", after=after)
        pages.append("".join(item["id"] for item in page["items"]))
        after = page["next"]
    assert pages == ["ab", "c", "d"]
    exported = api.http.get("/v1/export", params={"format": "ndjson"}).text.splitlines()
    assert [json.loads(line)["id"] for line in exported] == list("abcd")


def test_labels_are_stored_in_the_spelling_that_searches_use():
    labels = {"b": "".join(map(chr, range(1, 300))), "a": "\u2028🙂"}
    expected = json.dumps(labels, ensure_ascii=False, separators=(",", ":"), sort_keys=True)
    assert encode_labels(labels) == expected
