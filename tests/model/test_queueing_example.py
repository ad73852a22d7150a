import re

import pytest

from examples import queueing


def test_the_index_empties_buffers_at_nearly_the_lower_bound(capsys):
    queueing.main()
    lines = re.findall(r"^  (\D+?) +([\d.]+)", capsys.readouterr().out, re.MULTILINE)
    costs = {name: float(cost) for name, cost in lines}
    assert costs["Whittle index"] == pytest.approx(costs["Lower bound"], rel=0.03)
    assert costs["Whittle index"] < costs["Highest expected cost"]
    assert costs["Whittle index"] < costs["Longest unvisited"]
    assert costs["Optimum"] <= costs["Index with head start"] < 1.05 * costs["Optimum"]
