"""What each tool's exit codes mean. They disagree: 2 is Nagios's finding and ClamAV's error."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast, get_args

from nextprobe.agent.nuclei import NucleiReader
from nextprobe.agent.readers import NmapReader, Reader, YaraReader
from nextprobe.problems import InvalidInput, quoted
from nextprobe.vocabulary import State

_RULE = re.compile(rf"([0-9]{{1,3}})(?:-([0-9]{{1,3}}))?=({'|'.join(get_args(State))})")
_LARGEST_CODE = 255


class Preset(NamedTuple):
    states: Mapping[int, State]
    """Any other code is inconclusive. For a healthy one, the reader has the last word."""
    reader: type[Reader] = Reader


PRESETS = {
    "nagios": Preset({0: "healthy", 1: "abnormal", 2: "abnormal"}),
    "clamav": Preset({0: "healthy", 1: "abnormal"}),
    "aide": Preset({code: "abnormal" if code else "healthy" for code in range(8)}),
    "yara": Preset({0: "healthy"}, YaraReader),
    "nmap": Preset({0: "healthy"}, NmapReader),
    "nuclei": Preset({0: "healthy"}, NucleiReader),
}


def choose_preset(name: str | None, rules: Sequence[str]) -> Preset:
    """Rules such as `1-7=abnormal` amend a named preset, or else are the whole map."""
    preset = Preset({}) if rules and not name else PRESETS[name or "nagios"]
    states = dict(preset.states)
    for rule in rules:
        states |= _read_rule(rule)
    return Preset(states, preset.reader)


def _read_rule(rule: str) -> dict[int, State]:
    if match := _RULE.fullmatch(rule):
        first, last = int(match[1]), int(match[2] or match[1])
        if first <= last <= _LARGEST_CODE:
            return dict.fromkeys(range(first, last + 1), cast(State, match[3]))
    raise InvalidInput(
        f"--exit-code: {quoted(rule)} is not a code from 0 to {_LARGEST_CODE} and a state; "
        "write 0=healthy, 1-7=abnormal or 3=inconclusive"
    )
