import random
import subprocess
import sys
from pathlib import Path

import pytest

from nextprobe.units import DAY, format_time

EXAMPLES = Path(__file__).parents[2] / "examples"


def figures(script, *arguments):
    command = [sys.executable, EXAMPLES / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = (line.rpartition("  ") for line in done.stdout.splitlines() if "  " in line)
    return {name.strip(): float(value.replace(",", "")) for name, _, value in lines}


def test_the_papers_network_costs_5_08_a_slot():
    printed = figures("paper_network.py", "--slots", 800)
    assert printed["Expected cost a slot"] == pytest.approx(5.08, rel=0.01)
    assert printed["Charged in this run"] == pytest.approx(5.08, rel=0.05)


def test_a_replayed_trace_with_a_few_busy_components_beats_round_robin(tmp_path):
    chance = random.Random(1)
    lines = [
        f"net-{number},{format_time(1.6e9 + day * DAY)}"
        for day in range(400)
        for number in range(60)
        if chance.random() < (0.06 if number < 10 else 0.003)
    ]
    (tmp_path / "trace.csv").write_text("\n".join(["component,time", *lines]))
    printed = figures("replay_trace.py", tmp_path / "trace.csv", "--slot", "1d", "--budget", 4)
    assert printed["Score"] == pytest.approx(
        printed["nextprobe"] / printed["Round robin"], abs=1e-3
    )
    assert printed["Score"] < 0.9
