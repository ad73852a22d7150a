import threading
import tracemalloc

import pytest

from nextprobe.agent import process
from nextprobe.agent.command import Command
from nextprobe.agent.presets import PRESETS, choose_preset
from nextprobe.cli.agent import PresetName
from nextprobe.problems import InvalidInput
from nextprobe.schemas.observations import LONGEST_DETAIL
from nextprobe.units import require_storable
from tests.agent.support import is_running, outcome_of, python
from tests.support.ports import wait_until
from tests.support.servers import environment


def shell(script, **settings):
    return outcome_of(["sh", "-c", script], **settings)


@pytest.mark.parametrize(
    ("preset", "rules", "healthy", "abnormal", "inconclusive"),
    [
        (None, [], [0], [1, 2], [3]),
        ("nagios", [], [0], [1, 2], [3, 127]),
        ("clamav", [], [0], [1], [2]),
        ("aide", [], [0], [1, 4, 7], [8, 14, 25]),
        ("yara", [], [0], [], [1]),
        ("nagios", ["1=healthy", "2=inconclusive"], [0, 1], [], [2, 3]),
        (None, ["5=healthy", "10-12=abnormal"], [5], [10, 12], [0, 1, 13]),
    ],
)
def test_exit_codes_mean_what_the_tool_says(preset, rules, healthy, abnormal, inconclusive):
    expected = {"healthy": healthy, "abnormal": abnormal, "inconclusive": inconclusive}
    for state, codes in expected.items():
        for code in codes:
            assert shell(f"exit {code}", preset=preset, rules=rules).state == state, code


def test_the_command_line_offers_every_preset():
    assert set(PresetName) == set(PRESETS)


@pytest.mark.parametrize("rule", ["0", "0=fine", "256=healthy", "7-1=abnormal", "-9=healthy"])
def test_a_bad_exit_code_rule_is_named(rule):
    with pytest.raises(InvalidInput, match=f"--exit-code: '{rule}'"):
        choose_preset(None, [rule])


@pytest.mark.parametrize(
    ("script", "state"),
    [
        ("echo", "healthy"),
        ("echo 'warning: a rule is slow' >&2", "healthy"),
        ("echo 'Webshell /srv/a.php'", "abnormal"),
        ("echo 'Webshell /srv/a.php'; yes '' | head -c 99999", "abnormal"),
        ("echo 'error scanning /srv/a: could not open file' >&2", "inconclusive"),
        ("echo 'error scanning /srv/a: ' >&2; echo 'Webshell /srv/b'", "abnormal"),
    ],
)
def test_yara_goes_by_its_output(script, state):
    assert shell(script, preset="yara").state == state


@pytest.mark.parametrize("preset", PRESETS)
def test_a_crash_is_inconclusive_whatever_the_map(preset):
    outcome = shell("kill -KILL $$", preset=preset, rules=["0-255=healthy"])
    assert (outcome.state, outcome.detail) == ("inconclusive", "ended by signal 9 (Killed)")


def test_a_missing_program_is_inconclusive(tmp_path):
    outcome = outcome_of([str(tmp_path / "absent")], rules=["0-255=healthy"])
    assert outcome.state == "inconclusive"
    assert "No such file" in outcome.detail


def test_a_timeout_is_inconclusive_even_if_the_check_then_exits_with_0():
    outcome = shell("trap 'exit 0' TERM; sleep 600 & wait", timeout=0.3)
    assert (outcome.state, outcome.detail) == ("inconclusive", "timed out after 0.3s")


def test_a_timeout_kills_the_whole_group_even_if_it_ignores_sigterm(monkeypatch):
    printed = bytearray()
    # The clock jumps past the deadline once the child exists, however long that takes.
    monkeypatch.setattr(process, "time", type("Clock", (), {"monotonic": lambda: len(printed)}))
    command = Command(["sh", "-c", "trap '' TERM; sleep 600 & echo $$ $!; wait"], environment(), "")
    ending = process.run(command.aim("a", "a"), 1, threading.Event(), printed.extend, print)
    assert ending is process.Cut.TIMED_OUT
    shell_id, child_id = map(int, printed.split())
    wait_until(lambda: not (is_running(shell_id) or is_running(child_id)), "the group to end")


def test_a_child_that_is_left_behind_neither_delays_the_result_nor_survives():
    outcome = shell("sleep 600 & echo $!")
    assert outcome.state == "healthy"
    wait_until(lambda: not is_running(int(outcome.detail.split()[-1])), "the child to end")


def test_a_check_that_asks_for_input_gets_none():
    assert shell("cat").state == "healthy"


def test_a_flood_of_output_takes_little_memory_and_its_end_is_kept():
    tracemalloc.start()
    try:
        outcome = shell("yes | head -c 50000000; yes | head -c 999999 >&2; echo out; echo err >&2")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2_000_000
    assert len(outcome.detail) < LONGEST_DETAIL
    assert "y\nout\n…" in outcome.detail
    assert outcome.detail.endswith("err")


def test_binary_output_is_made_storable():
    outcome = outcome_of(python(r"import os; os.write(1, b'a\0b\xff\xed\xa0\x80\xc3\xa9')"))
    assert require_storable(outcome.detail).replace("\ufffd", "") == "exit code 0\nabé"


@pytest.mark.parametrize(
    ("script", "cause"),
    [("echo Starting Nmap", "add -oX -"), ("echo '<nmaprun'; head -c 17000000 /dev/zero", "MiB")],
)
def test_nmap_output_that_cannot_be_judged_is_inconclusive(script, cause):
    outcome = shell(script, preset="nmap")
    assert outcome.state == "inconclusive"
    assert cause in outcome.detail
