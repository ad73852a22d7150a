import numpy as np

from nextprobe.scheduling.state.arms import Arms
from nextprobe.storage.arms import differences


def own_columns(arms):
    return {name for name, array in vars(arms).items() if array.flags.writeable}


def test_shared_columns_read_like_plain_ones_and_only_the_used_take_memory():
    shared, plain, random = Arms.shared(0), Arms.blank(0), np.random.default_rng(0)
    used = {"cost": 5.0, "group": "dmz", "failed_at": 1e9, "evidence": 0.5, "paused": True}
    for name, value in used.items():
        part = Arms.blank(3)
        getattr(part, name)[1] = value
        rows = random.choice(len(plain) + 4, 3, replace=False)
        for arms in (shared, plain):
            arms.grow(4)
            arms.put(rows, part)
        assert differences(shared, plain) == {}
        assert differences(shared.take(rows), part) == {}
        assert own_columns(shared.take(rows)) == vars(plain).keys()
    assert own_columns(shared) == used.keys()
