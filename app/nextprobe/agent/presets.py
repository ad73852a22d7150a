"""What each tool's exit codes mean. They disagree: 2 is Nagios's finding and ClamAV's error."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast, get_args

from nextprobe.agent.readers.aide import AideReader
from nextprobe.agent.readers.base import Allowances, Reader
from nextprobe.agent.readers.clamav import ClamavReader
from nextprobe.agent.readers.nmap import NmapReader
from nextprobe.agent.readers.nuclei import NucleiReader
from nextprobe.agent.readers.plugins import CommandReader, DefaultReader, NagiosReader
from nextprobe.agent.readers.yara import YaraReader
from nextprobe.problems import InvalidInput, quoted
from nextprobe.vocabulary import State

_RULE = re.compile(rf"([0-9]{{1,3}})(?:-([0-9]{{1,3}}))?=({'|'.join(get_args(State))})")
_LARGEST_CODE = 255
_WITH_CANARIES = ("clamav", "yara")
_WITH_SKIPS = ("aide", "clamav", "nuclei", "yara")


class Preset(NamedTuple):
    states: Mapping[int, State]
    """By exit code. Any other is inconclusive, and so is one that the output does not bear out."""
    reader: type[Reader]
    users_codes: frozenset[int] = frozenset()
    """Those that `--exit-code` names."""


PRESETS = {
    "nagios": Preset({0: "healthy", 1: "abnormal", 2: "abnormal"}, NagiosReader),
    "clamav": Preset({0: "healthy", 1: "abnormal"}, ClamavReader),
    "aide": Preset({code: "abnormal" if code else "healthy" for code in range(8)}, AideReader),
    "yara": Preset({0: "healthy"}, YaraReader),
    "nmap": Preset({0: "healthy"}, NmapReader),
    "nuclei": Preset({0: "healthy"}, NucleiReader),
}


def choose_preset(name: str | None, rules: Sequence[str]) -> Preset:
    """Rules such as `1-7=abnormal` amend a named preset, or else are the whole map."""
    if name:
        preset = PRESETS[name]
    elif rules:
        preset = Preset({}, CommandReader)
    else:
        preset = PRESETS["nagios"]._replace(reader=DefaultReader)
    chosen = {code: state for rule in rules for code, state in _read_rule(rule).items()}
    return Preset({**preset.states, **chosen}, preset.reader, frozenset(chosen))


def read_allowances(name: str | None, canaries: Sequence[str], skips: Sequence[str]) -> Allowances:
    if skips and name not in _WITH_SKIPS:
        raise InvalidInput(f"--accept-skip: is for the presets {', '.join(_WITH_SKIPS)}")
    if canaries and name not in _WITH_CANARIES:
        raise InvalidInput(f"--canary: is for the presets {' and '.join(_WITH_CANARIES)}")
    for canary in canaries:
        # A pattern that takes in any signature would hide real hits.
        if not re.fullmatch(rf"{name}:[^*?\[:][^:]*:.+", canary):
            raise InvalidInput(
                f"--canary: {quoted(canary)} does not name a signature and a file; "
                f"write {name}:NAME:PATH, as in a finding's indicator"
            )
    return Allowances(canaries, skips)


def _read_rule(rule: str) -> dict[int, State]:
    if match := _RULE.fullmatch(rule):
        first, last = int(match[1]), int(match[2] or match[1])
        if first <= last <= _LARGEST_CODE:
            return dict.fromkeys(range(first, last + 1), cast(State, match[3]))
    raise InvalidInput(
        f"--exit-code: {quoted(rule)} is not a code from 0 to {_LARGEST_CODE} and a state; "
        "write 0=healthy, 1-7=abnormal or 3=inconclusive"
    )
