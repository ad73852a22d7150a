import numpy as np

from nextprobe.scheduling.state.arms import Arms
from nextprobe.storage import arms as stored


def test_a_column_is_loaded_whichever_row_is_the_first_to_use_it(api, monkeypatch):
    monkeypatch.setattr(stored, "_ROWS_IN_ONE_READ", 1)
    names = [name for name in vars(Arms.blank(0)) if name not in ("key", "id", "pool", "address")]
    api.add(*(f"c{n}" for n in range(len(names) + 1)))
    before = api.service.store.fleet.arms.take(np.arange(len(names) + 1))
    after = before.take(before.key)
    for row, name in enumerate(names, start=1):
        column = getattr(after, name)
        text = b"bytes" if name == "profile_table" else "text"
        column[row] = text if column.dtype == object else 3
    assert stored.differences(before, after).keys() == set(names)

    with api.service.store.database.write() as db:
        stored.save(db, before, after)
        pages = [page for page, _ in stored.load_all(db)]
    assert len(pages) == len(after)
    for page in pages:
        assert stored.differences(after.take(page.key), page) == {}
