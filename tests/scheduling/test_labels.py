import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nextprobe.model.effects import VALUE_BITS
from nextprobe.scheduling.state.labels import Labelled, LabelTable, encode
from nextprobe.storage.details import encode_labels

AWKWARD = st.text('a,:"\\é', max_size=3).filter(lambda text: text != ",")


@given(st.lists(st.dictionaries(AWKWARD.filter(bool), AWKWARD, max_size=3), max_size=4))
def test_a_label_has_one_code_whatever_stands_beside_it(components):
    together = encode([encode_labels(labels) for labels in components])
    for column, labels in zip(together.T, components, strict=True):
        alone = [encode([encode_labels({name: labels[name]})]).item() for name in sorted(labels)]
        assert column[column > 0].tolist() == alone


def test_the_values_of_one_label_share_their_high_bits():
    (codes,) = encode(['{"os":"a"}', '{"os":"b"}', '{"site":"a"}'])
    assert codes[0] != codes[1]
    assert codes[0] >> VALUE_BITS == codes[1] >> VALUE_BITS != codes[2] >> VALUE_BITS


def test_a_row_that_is_used_again_loses_its_old_labels():
    table, row = LabelTable(), np.array([5])
    table.put(Labelled(row, encode(['{"os":"a","site":"b"}'])))
    table.put(Labelled(row, encode([None])))
    assert not table.take(np.array([0, 5, 99])).any()
