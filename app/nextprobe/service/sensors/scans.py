"""Records scan results. Each is an observation, and moves the arm state."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nextprobe.formats.sensors import Batch, ScanResult
from nextprobe.formats.sensors.fields import fingerprint
from nextprobe.problems import InvalidInput, NotFound, quoted
from nextprobe.scheduling.pools import DEFAULT_POOL, Pool
from nextprobe.scheduling.reports import State
from nextprobe.service.core.access import Caller
from nextprobe.service.core.reports import Report
from nextprobe.service.core.write import Write
from nextprobe.service.probing.lease_tokens import read_token
from nextprobe.service.probing.leases import leased_key
from nextprobe.service.probing.observations import record_reports
from nextprobe.service.sensors.scan_matching import ScanMatcher
from nextprobe.service.sensors.scan_reports import findings_report, port_reports
from nextprobe.service.sensors.unmatched import note_unmatched
from nextprobe.service.sensors.uploads import Tally, Upload
from nextprobe.storage import details, observations

_NOTHING_FOUND = "scanned, with no finding"
_NOTHING_SAID = "the scan says nothing of this component"


class _Entry(NamedTuple):
    """A report, and what it counts for in the receipt: record numbers or covered targets."""

    key: int
    report: Report
    stands_for: Iterable[int | str]


def record_scans(write: Write, caller: Caller, upload: Upload, batch: Batch[ScanResult]) -> Tally:
    pool, leased = _subject(write, caller, upload)
    matcher = ScanMatcher(write, pool, batch.items, upload.covered, leased)
    results_of, missed = _match(matcher, upload, batch)

    baselines: dict[int, str] = {}
    if upload.source == "nmap":
        entries, baselines = _port_entries(write, results_of)
    else:
        entries = list(_finding_entries(write, results_of))
    silent = {
        name: unreported
        for name, keys in matcher.targets.items()
        if (unreported := [key for key in keys if key not in results_of])
    }
    # A rejected record may be a finding, and a stray one the leased target's under another name.
    has_strays = leased is not None and leased not in results_of and bool(batch.items)
    is_doubtful = has_strays or bool(batch.rejected)
    if not is_doubtful:
        entries += _clean_entries(write, upload, silent)
    if leased is not None and all(entry.key != leased for entry in entries):
        entries += _unanswered_lease(write, caller, upload, leased)

    new = _record(write, caller, upload, entries)
    details.set_expected_ports(
        write.db, {entry.key: baselines[entry.key] for entry in new if entry.key in baselines}
    )
    unknown = [result.addresses[:1] for result in missed]
    unknown += [(name,) for name, keys in matcher.targets.items() if not keys]
    note_unmatched(write, [pool], upload.source, unknown)
    accepted = len({each for entry in new for each in entry.stands_for})
    matched = {each for entry in entries for each in entry.stands_for}
    matched.update(result.record for results in results_of.values() for result in results)
    ignored = len(silent) if is_doubtful else 0
    return Tally(pool.name, accepted, len(matched) - accepted, ignored, len(unknown))


def _subject(write: Write, caller: Caller, upload: Upload) -> tuple[Pool, int | None]:
    """The pool, and the component that the token was for, even if its lease has ended."""
    fleet = write.fleet
    if upload.lease is None:
        return caller.pool(fleet, DEFAULT_POOL if upload.pool is None else upload.pool), None
    if (token := read_token(upload.lease)) is None:
        raise InvalidInput("lease: is not a lease token")
    name = fleet.arms.id[token.key] if token.key < len(fleet.arms) else ""
    key = caller.find(fleet, name) if token.is_for(name) else None
    if key is None:
        raise NotFound("lease: there is no such lease, or its component was deleted")
    pool = fleet.pool_of(key)
    if upload.pool not in (None, pool.name):
        raise InvalidInput(f"pool: the leased component is not in {quoted(upload.pool)}")
    return pool, key


def _match(
    matcher: ScanMatcher, upload: Upload, batch: Batch[ScanResult]
) -> tuple[dict[int, list[ScanResult]], list[ScanResult]]:
    """Each component's results, oldest first, and the results that are no component's."""
    place_finding = cache(matcher.finding)
    results_of, missed = defaultdict(list), []
    for result in sorted(batch.items, key=attrgetter("time")):
        is_host = upload.source == "nmap"
        keys = matcher.host(result) if is_host else place_finding(result.addresses)
        for key in keys:
            results_of[key].append(result)
        if not keys:
            missed.append(result)
    return dict(results_of), missed


def _port_entries(
    write: Write, results_of: Mapping[int, list[ScanResult]]
) -> tuple[list[_Entry], dict[int, str]]:
    """Also the expected ports of the components that had none."""
    arms, stored = write.fleet.arms, details.load(write.db, results_of)
    entries, baselines = [], {}
    for key, results in results_of.items():
        before = stored[arms.id[key]].expected_ports
        reports, after = port_reports(results, arms, key, before)
        entries += [_Entry(key, report, [report.record]) for report in reports]
        if before is None and after is not None:
            baselines[key] = after
    return entries, baselines


def _finding_entries(write: Write, results_of: Mapping[int, list[ScanResult]]) -> Iterator[_Entry]:
    for key, results in results_of.items():
        records = {result.fingerprint: result.record for result in results}
        yield _Entry(key, findings_report(results, write.fleet.arms.id[key]), records.values())


def _clean_entries(
    write: Write, upload: Upload, silent: Mapping[str, list[int]]
) -> Iterator[_Entry]:
    for name, keys in silent.items():
        for key in keys:
            yield _Entry(key, _silence(write, upload, key, State.HEALTHY, _NOTHING_FOUND), [name])


def _unanswered_lease(write: Write, caller: Caller, upload: Upload, key: int) -> list[_Entry]:
    """Only the lease's holder can fail it."""
    report = _silence(write, upload, key, State.INCONCLUSIVE, _NOTHING_SAID)
    is_retry = observations.known_ids(write.db, [(key, report.id)])
    is_held = _held(write, caller, upload) is not None
    return [_Entry(key, report, [report.record])] if is_held or is_retry else []


def _silence(write: Write, upload: Upload, key: int, state: State, detail: str) -> Report:
    time = round(write.now, 6) if upload.observed_at is None else upload.observed_at
    report_id = upload.report_id or (fingerprint(upload.lease, state) if upload.lease else "")
    return Report(0, write.fleet.arms.id[key], state.value, time, report_id, detail=detail)


def _record(write: Write, caller: Caller, upload: Upload, entries: list[_Entry]) -> list[_Entry]:
    """Store the reports and end the lease. Returns those that were no repeats."""
    reports = [e.report._replace(lease=upload.lease, sensor=upload.source) for e in entries]
    is_new = record_reports(write, [e.key for e in entries], reports, [caller.name] * len(entries))
    new = list(compress(entries, is_new))
    held = _held(write, caller, upload)
    # A repeat ends nothing by itself, and two quick scans in one second look like one.
    if held is not None and all(entry.key != held for entry in new):
        arms = write.fleet.arms.take(np.array([held]))
        arms.end_leases(np.array([0]))
        write.save_arms(arms)
    return new


def _held(write: Write, caller: Caller, upload: Upload) -> int | None:
    return leased_key(write, caller, upload.lease) if upload.lease else None
