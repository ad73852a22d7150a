"""Records the rows of a table of past results."""

import re
from itertools import chain

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.history.results import PastResult
from nextprobe.problems import InvalidInput
from nextprobe.scheduling.reports import State
from nextprobe.schemas.observations import LONGEST_DETAIL, LONGEST_SENSOR
from nextprobe.service.core.access import Caller
from nextprobe.service.core.reports import Report, id_of_hit, require_past
from nextprobe.service.core.write import Write
from nextprobe.service.probing import by_address
from nextprobe.service.probing.observations import Outcome, record_reports
from nextprobe.units import make_storable

_BETWEEN_INDICATORS = re.compile(r"\s*[;|\n]\s*")


def record(write: Write, caller: Caller, results: list[PastResult]) -> Outcome:
    names = set(chain.from_iterable(result.names for result in results))
    by_id = {name: row for name in names if (row := caller.find(write.fleet, name)) is not None}
    placed = by_address.place(write, caller, names - by_id.keys(), any_spelling=True) | by_id
    outcome, rows, reports = Outcome(), [], []
    # Sorted by content, so that the order of the rows decides nothing.
    for result in sorted(results, key=lambda result: (result.time, result[2:])):
        try:
            row, report = _row_of(result, placed), _as_report(result, write.now)
        except InvalidInput as error:
            outcome.unknown[result.record] = str(error)
        else:
            rows.append(row)
            reports.append(report)
    if rows:
        outcome.accepted = sum(record_reports(write, rows, reports, [caller.name] * len(rows)))
        outcome.duplicates = len(rows) - outcome.accepted
    return outcome


def _row_of(result: PastResult, placed: dict[str, int | str]) -> int:
    """A name goes before an IP address, which another host may have had at the time."""
    found = [placed[name] for name in sorted(result.names, key=is_ip_address)]
    for row in found:
        if isinstance(row, int):
            return row
    raise InvalidInput(max(map(str, found), key=len))  # The longest has a suggestion.


def _as_report(result: PastResult, now: float) -> Report:
    # A future time is a misread date here, not a fast clock, so it is refused for a hit too.
    report = Report(
        result.record,
        result.names[0],
        State[result.state.upper()].value,
        require_past(result.time, now),
        sensor=make_storable(result.sensor, LONGEST_SENSOR) or None,
        detail=make_storable(result.detail, LONGEST_DETAIL) or None,
    )
    if result.state != "abnormal" or not (result.detail or result.indicators):
        return report
    indicators = tuple(filter(None, _BETWEEN_INDICATORS.split(result.indicators)))
    evidence = indicators or (result.detail,)
    return report._replace(id=id_of_hit(result.time, *evidence), indicators=indicators)
