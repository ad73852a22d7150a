"""Records the rows of a table of past results."""

import re
from collections.abc import Callable
from itertools import chain
from operator import attrgetter
from typing import Any

from nextprobe.formats.addresses import is_ip_address
from nextprobe.formats.history.results import PastResult
from nextprobe.problems import InvalidInput
from nextprobe.scheduling.reports import State
from nextprobe.schemas.observations import LONGEST_DETAIL, LONGEST_SENSOR
from nextprobe.service.core.access import Caller
from nextprobe.service.core.pieces import in_pieces
from nextprobe.service.core.reports import Report, id_of_hit, require_past
from nextprobe.service.core.write import Write
from nextprobe.service.probing import by_address
from nextprobe.service.probing.observations import Outcome, record_reports
from nextprobe.units import make_storable

_BETWEEN_INDICATORS = re.compile(r"\s*[;|\n]\s*")
# Reports are sorted by these, so that the order of the rows decides nothing. There is one sort for
# each, since a key that joins them would take as much memory as the reports.
_CONTENT: tuple[Callable[[Report], Any], ...] = (
    attrgetter("time"),
    attrgetter("state"),
    lambda report: report.detail or "",
    attrgetter("indicators"),
    lambda report: report.sensor or "",
)


def record(write: Write, caller: Caller, results: list[PastResult]) -> Outcome:
    """It empties `results` as it goes, so that the reports take over their memory."""
    outcome, reports = Outcome(), []
    row_of_record = [0] * (max((result.record for result in results), default=0) + 1)
    results.reverse()
    for piece in in_pieces(results.pop() for _ in range(len(results))):
        places = _places(write, caller, set(chain.from_iterable(each.names for each in piece)))
        for result in piece:
            try:
                row_of_record[result.record] = _row_of(result, places)
                reports.append(_as_report(result, write.now))
            except InvalidInput as error:
                outcome.unknown[result.record] = str(error)
    for key in reversed(_CONTENT):
        reports.sort(key=key)
    rows = [row_of_record[report.record] for report in reports]
    outcome.accepted = sum(record_reports(write, rows, reports, [caller.name] * len(rows)))
    outcome.duplicates = len(rows) - outcome.accepted
    return outcome


def _places(write: Write, caller: Caller, names: set[str]) -> dict[str, int | str]:
    """The row of each name, or else the error."""
    by_id = {name: row for name in names if (row := caller.find(write.fleet, name)) is not None}
    return by_address.place(write, caller, names - by_id.keys(), any_spelling=True) | by_id


def _row_of(result: PastResult, places: dict[str, int | str]) -> int:
    """A name goes before an IP address, which another host may have had at the time."""
    found = [places[name] for name in sorted(result.names, key=is_ip_address)]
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
