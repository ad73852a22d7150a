"""Nmap's XML as scan results. Each host is a record."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from nextprobe.formats.nmap_xml import Attributes, NmapHost, NmapRun, read_nmap_runs
from nextprobe.formats.ports import PROTOCOLS, PortSet, parse_ports
from nextprobe.formats.sensors.fields import addresses, fingerprint, read_time, summary
from nextprobe.formats.sensors.records import (
    Batch,
    PortScan,
    Rejection,
    ScanResult,
    SensorOptions,
    Verdict,
)
from nextprobe.formats.transport import Limits
from nextprobe.problems import InvalidInput

# These scans map a firewall or the IP protocols. They never report a port as open.
_BLIND_SCANS = frozenset({"ack", "fin", "null", "xmas", "maimon", "sctpcookieecho", "ipproto"})
_UNDECIDED = ("open|filtered", "unfiltered", "unknown")
_UNFINISHED = "the scan did not finish, or its file is cut short or damaged"


class _Plan(NamedTuple):
    """What the hosts of a run share."""

    key: str
    probed: PortSet
    probed_without_udp: PortSet


def read(data: bytes, limits: Limits, _options: SensorOptions) -> Batch[ScanResult]:
    batch: Batch[ScanResult] = Batch()
    number = 0
    for run in read_nmap_runs(data, limits):
        key = fingerprint(run.attributes.get("start", ""), run.attributes.get("args", ""))
        plan = _Plan(key, _probed(run.scans, PROTOCOLS), _probed(run.scans, ("tcp", "sctp")))
        for host in run.hosts:
            number += 1
            try:
                batch.items.append(_result(number, run, host, plan))
            except InvalidInput as error:
                batch.rejected.append(Rejection(number, str(error)))
        if not run.hosts and not run.finished:
            number += 1
            batch.rejected.append(Rejection(number, _UNFINISHED))
    return batch


def _probed(scans: list[Attributes], protocols: tuple[str, ...]) -> PortSet:
    ports = PortSet()
    for scan in scans:
        if scan.get("protocol") in protocols and scan.get("type") not in _BLIND_SCANS:
            try:
                ports |= PortSet.parse(scan.get("services", ""), scan["protocol"])
            except InvalidInput as error:
                raise InvalidInput(f"scaninfo, services: {error}") from None
    return ports


def _result(number: int, run: NmapRun, host: NmapHost, plan: _Plan) -> ScanResult:
    if not host.ip:
        raise InvalidInput("the host has no IP address" if run.finished else _UNFINISHED)
    ended = host.attributes.get("endtime") or run.ending.get("time") or run.attributes.get("start")
    time = read_time({"endtime": ended}, "endtime")
    outcome: Verdict | PortScan = Verdict.INCONCLUSIVE
    if not (detail := _doubt(run, host)):
        ports = _port_scan(host, plan)
        is_blind = bool(run.scans) and not plan.probed.bits
        folded = bool(ports.probed.bits and host.folded_states.difference(_UNDECIDED))
        if not is_blind and (ports.decided or folded):
            outcome, detail = ports, f"open ports: {ports.open or 'none'}"
        else:
            detail = "the scan does not show whether any port is open"
    # Whoever holds the address chooses its reverse name, so that one comes last.
    names = addresses(host.names.get("user", ""), host.ip, host.names.get("PTR", ""))
    key = fingerprint(time, plan.key, detail, *names)
    return ScanResult(number, time, names, outcome, key, summary(detail))


def _doubt(run: NmapRun, host: NmapHost) -> str:
    """Why nothing can be concluded about the host. Empty if something can."""
    if not run.finished:
        return _UNFINISHED
    if host.attributes.get("timedout") == "true":
        return "the scan of the host timed out"
    return "" if host.answered else "the host is down or did not answer"


def _port_scan(host: NmapHost, plan: _Plan) -> PortScan:
    def listed(states: Iterable[str]) -> str:
        ports = chain.from_iterable(host.ports.get(state, ()) for state in states)
        return parse_ports([port for port in ports if not port.endswith("/ip")])

    # Silent UDP ports that are only counted could be any of those probed.
    is_udp_silent = "open|filtered" in host.folded_states
    return PortScan(
        open=listed(["open"]),
        probed=plan.probed_without_udp if is_udp_silent else plan.probed,
        decided=listed(host.ports.keys() - _UNDECIDED),
        undecided=listed(_UNDECIDED),
    )
