"""Compares the ports that one run found at a component's addresses with those expected."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

from nextprobe.formats.ports import PortSet, port_list, port_set, spelled
from nextprobe.formats.sensors import HostScan
from nextprobe.problems import InvalidInput
from nextprobe.scheduling.reports import State
from nextprobe.storage.port_history import PortHistory

_MOST_ADDRESSES = 16
_MOST_SCRIPTS_NAMED = 5
_LONGEST_LIST = 300
_NONE = PortSet()


class KnownPorts(NamedTuple):
    expected: str | None
    history: PortHistory


class PortVerdict(NamedTuple):
    state: State
    lines: list[str]
    indicators: list[str]
    doubt: str
    """Why the scan could not clear the component, even if it had found nothing."""
    proposed: str | None
    """The expected ports that would agree with the scan."""
    known: KnownPorts
    """From this scan on."""


class Musts(NamedTuple):
    """The ports that a scan has to look at, to clear a component."""

    own_port: PortSet
    """The one in its address, in any one of these protocols."""
    in_finding: PortSet
    """Those that scans have shown in its open finding."""


def judge(
    scans: Sequence[HostScan], known: KnownPorts, musts: Musts, other_machine: str
) -> PortVerdict:
    """A hit counts whatever is in doubt. Only a scan with no doubt clears the component."""
    found = _union(port_set(scan.open) for scan in scans)
    looked_at = [scan.scanned for scan in scans]
    scanned = reduce(and_, looked_at)
    is_first = known.expected is None
    expected = port_set(known.expected or "")
    baseline = _NONE if is_first else known.history.baseline
    # No earlier scan looked at these, so an open one is not known to be new.
    unseen = _NONE if baseline is None else _union(looked_at) - baseline
    opened = _NONE if is_first else found - expected - unseen
    closed = (expected & scanned) - found - _open_elsewhere(scans, known.history)
    if other_machine:
        closed = _NONE

    lines = [f"open ports: {_brief(found) or 'none'}"]
    doubt = other_machine or _first_doubt(scans)
    if not doubt and musts.own_port and not musts.own_port & scanned:
        doubt = _not_scanned("its own port", musts.own_port)
    if not doubt:  # Then the list of open ports is good enough to compare later scans with.
        if is_first:
            lines[0] = f"first scan; {lines[0]}"
        elif adopted := (found & unseen) - expected:
            lines.append(
                f"scanned for the first time, and expected from here on: {_brief(adopted)}"
            )
        expected |= found & unseen
        history = PortHistory(
            None if baseline is None else baseline | unseen,
            _open_by_address(scans, known.history.open_by_address, closed),
        )
        known = KnownPorts(spelled(expected), history)
        doubt = _left_unchecked(scans, scanned, expected, musts.in_finding)
        if left_out := expected - scanned:
            lines.append(f"expected but not scanned: {_brief(left_out)}")

    flaws = {name: line for scan in scans for name, line in scan.vulnerabilities.items()}
    if opened or closed or flaws:
        summary, indicators = _changes(opened, closed)
        proposed = spelled((expected - closed) | opened) if summary and not other_machine else None
        lines = [other_machine, summary, *flaws.values()]
        return PortVerdict(State.ABNORMAL, lines, [*flaws, *indicators], doubt, proposed, known)
    if doubt:
        lines = [doubt, lines[0]] if found else [doubt]
    return PortVerdict(
        State.INCONCLUSIVE if doubt else State.HEALTHY, lines, [], doubt, None, known
    )


def ports_in(indicators: Iterable[str]) -> PortSet:
    """The ports that a scan's indicators end with."""
    ports = _NONE
    for name in indicators:
        if "/" in (ending := name.rpartition(":")[2]):
            with suppress(InvalidInput):
                ports |= PortSet.parse(ending)
    return ports


def _changes(opened: PortSet, closed: PortSet) -> tuple[str, list[str]]:
    """In words, and as indicators."""
    kinds = ((opened, "port", "unexpected open ports"), (closed, "closed", "expected but not open"))
    summary = "; ".join(f"{words}: {spelled(ports)}" for ports, _, words in kinds if ports)
    names = [f"{kind}:{port}" for ports, kind, _ in kinds for port in port_list(spelled(ports))]
    return summary, names


def _left_unchecked(
    scans: Sequence[HostScan], scanned: PortSet, expected: PortSet, in_finding: PortSet
) -> str:
    if expected and not expected & scanned:
        return _not_scanned("its expected ports", expected)
    if left_out := in_finding - scanned:
        return _not_scanned("the ports of its open finding", left_out)
    if failed := sorted({name for scan in scans for name in scan.failed_scripts}):
        return (
            f"a script gave no answer ({', '.join(failed[:_MOST_SCRIPTS_NAMED])}); "
            "see why with -d, or leave it out of --script"
        )
    return ""


def _first_doubt(scans: Sequence[HostScan]) -> str:
    for scan in scans:
        if scan.doubt:
            is_shared = all(other.doubt == scan.doubt for other in scans)
            return scan.doubt if is_shared else f"at {scan.ip}, {scan.doubt}"
    return ""


def _open_elsewhere(scans: Sequence[HostScan], history: PortHistory) -> PortSet:
    """The ports that are known to be open only at addresses that this run left out."""
    earlier, here = history.open_by_address, {scan.ip for scan in scans}
    if not here < earlier.keys():
        return _NONE
    return _union(map(port_set, earlier.values())) - _union(port_set(earlier[ip]) for ip in here)


def _open_by_address(
    scans: Sequence[HostScan], earlier: Mapping[str, str], closed: PortSet
) -> dict[str, str]:
    """A port that is reported as closed stays, so that the next scan reports it too."""
    ports = dict(earlier)
    for scan in scans:
        kept = port_set(ports.pop(scan.ip, "")) - (scan.scanned - closed)
        ports[scan.ip] = spelled(kept | port_set(scan.open))
    return dict(list(ports.items())[-_MOST_ADDRESSES:])


def _not_scanned(what: str, ports: PortSet) -> str:
    return f"the scan left out {what} ({_brief(ports)}); choose the ports with -p"


def _brief(ports: PortSet) -> str:
    text = spelled(ports)
    return text if len(text) <= _LONGEST_LIST else f"{text[:_LONGEST_LIST].rpartition(',')[0]},…"


def _union(sets: Iterable[PortSet]) -> PortSet:
    return reduce(or_, sets, _NONE)
