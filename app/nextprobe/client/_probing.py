"""What a probe does: it takes work, and reports what it found."""

import gzip
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, Literal

from nextprobe.client._http import Resource
from nextprobe.client._retries import Repeat
from nextprobe.client._wire import Duration, Moment, encode_json, given, pairs, segment
from nextprobe.schemas.ingest import IngestReceipt
from nextprobe.schemas.observations import Receipt
from nextprobe.schemas.schedule import LONGEST_WAIT, Grant, Lease, Schedule
from nextprobe.units import parse_duration, parse_time
from nextprobe.vocabulary import Severity, State

# In bytes. Escaping can triple it, and proxies refuse a request line of 8 kB.
_LONGEST_TARGETS_IN_URL = 2000


class Probing(Resource):
    def schedule(
        self, pool: str = "default", k: int | None = None, *, at: Moment | None = None
    ) -> Schedule:
        """The next `k` components, best first. It reserves nothing: probes that race `lease`."""
        return self._http.get(Schedule, "/schedule", pool=pool, k=k, at=at)

    def lease(
        self,
        pool: str = "default",
        count: int = 1,
        *,
        probe: str | None = None,
        ttl: Duration | None = None,
        wait: Duration | None = None,
    ) -> Grant:
        """Reserve up to `count` components. With `wait`, wait that long for any to be ready."""
        request = given(pool=pool, count=count, probe=probe, ttl=ttl, wait=wait or None)
        return self._http.call(
            Grant, "POST", "/leases", request, repeat=Repeat.AFTER_503, patience=_seconds(wait)
        )

    def renew(self, lease: str, ttl: Duration | None = None) -> Lease:
        """Extend a live lease to `ttl` from now. An expired one raises `Conflict`."""
        return self._http.call(Lease, "POST", f"/leases/{segment(lease)}/renew", given(ttl=ttl))

    def give_back(self, lease: str) -> None:
        """Free the component, with no result and no back-off."""
        self._http.send("DELETE", f"/leases/{segment(lease)}")

    def report(
        self,
        component: str,
        state: State | Literal[0, 1],
        *,
        observed_at: Moment | None = None,
        id: str | None = None,
        lease: str | None = None,
        sensor: str | None = None,
        detail: str | None = None,
        indicators: Sequence[str] | None = None,
        started_at: Moment | None = None,
        partial: bool = False,
    ) -> Receipt:
        """Report one result. A bad one raises `RequestRejected`."""
        optional = given(observed_at=observed_at, id=id, lease=lease, sensor=sensor, detail=detail)
        optional |= given(indicators=indicators, started_at=started_at, partial=partial or None)
        report = _with_id({"component": component, "state": state, **optional})
        return self._http.call(Receipt, "POST", "/observations", report)

    def report_many(self, reports: Iterable[Mapping[str, Any]]) -> Receipt:
        """Report results in one request. Bad ones are listed in `rejected`, and the rest count."""
        batch = [_with_id(report) for report in reports]
        if not batch:
            return Receipt(accepted=0, duplicates=0, rejected=[])
        return self._http.call(Receipt, "POST", "/observations", batch)

    def report_table(
        self,
        table: bytes,
        *,
        timezone: str | None = None,
        date_order: Literal["day-first", "month-first", "year-first"] | None = None,
        columns: Mapping[str, str] | None = None,
        results: Mapping[str, str] | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Receipt:
        """Load past results from the bytes of a CSV file or a workbook. Twice is as once.

        `columns` maps a header to a field, and `results` a word to its state.
        """
        query = given(timezone=timezone, date_order=date_order, encoding=encoding, sheet=sheet)
        query |= {"map": pairs(columns), "result": pairs(results)}
        return self._http.call(Receipt, "POST", "/observations", table, query=query)

    def ingest(
        self,
        source: str,
        data: bytes,
        *,
        pool: str | None = None,
        min_severity: Severity | None = None,
        as_abnormal: bool = False,
        covered: Iterable[str] = (),
        lease: str | None = None,
        observed_at: Moment | None = None,
        id: str | None = None,
    ) -> IngestReceipt:
        """Send a tool's own output. For Nuclei, silence clears only the targets in `covered`."""
        targets = [covered] if isinstance(covered, str) else list(covered)
        # A repeated record is known by its content. Silence has none, and so needs an id.
        if targets and not id and observed_at is None:
            id = str(uuid.uuid4())
        if source == "nuclei" and len("&covered=".join(targets).encode()) > _LONGEST_TARGETS_IN_URL:
            data, targets = _with_covered(data, targets), []
        query = given(pool=pool, min_severity=min_severity, covered=targets, lease=lease)
        query |= {"as": "abnormal" if as_abnormal else None, "observed_at": observed_at, "id": id}
        path = f"/ingest/{segment(source)}"
        return self._http.call(IngestReceipt, "POST", path, data, query=query)


def _with_covered(data: bytes, targets: list[str]) -> bytes:
    """Gzip members can follow each other, so a compressed body need not be opened."""
    line = b"\n" + encode_json({"covered": targets})
    return data + (gzip.compress(line) if data.startswith(b"\x1f\x8b") else line)


def _with_id(report: Mapping[str, Any]) -> Mapping[str, Any]:
    """An id makes a retry safe.

    That of a report with a time follows from it, so that history can also be loaded twice.
    """
    if report.get("id") not in (None, ""):
        return report
    if (moment := report.get("observed_at")) is None:
        return {**report, "id": str(uuid.uuid4())}
    with suppress(ValueError):  # A time that cannot be read is left for the service to refuse.
        moment = parse_time(moment.isoformat() if isinstance(moment, datetime) else moment)
    state = report.get("state")
    if state in (0, 1):
        state = "abnormal" if state else "healthy"
    named = [report["indicators"]] if report.get("indicators") else []
    content = encode_json([moment, state, *named]).decode()
    return {**report, "id": str(uuid.uuid5(uuid.NAMESPACE_OID, content))}


def _seconds(wait: Duration | None) -> float:
    """A `wait` that cannot be read is left for the service to refuse."""
    with suppress(ValueError):
        seconds = wait.total_seconds() if isinstance(wait, timedelta) else wait
        return min(parse_duration(seconds), LONGEST_WAIT)
    return 0.0
