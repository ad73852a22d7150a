"""Records the rows of a table of past results."""

import re
from collections.abc import Callable
from functools import partial
from itertools import chain
from operator import attrgetter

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
_CONTENT = attrgetter("time", "state", "detail", "indicators", "sensor")


def record(write: Write, caller: Caller, results: list[PastResult]) -> Outcome:
    """It empties `results` as it goes, so that the reports take over their memory."""
    find = partial(caller.find, write.fleet)
    names = chain.from_iterable(result.names for result in results)
    others = {name for name in names if find(name) is None}
    placed = by_address.place(write, caller, others, any_spelling=True)

    def place(name: str) -> int | str:
        return placed[name] if (row := find(name)) is None else row

    outcome, rows, reports = Outcome(), [], []
    # Sorted by content, so that the order of the rows decides nothing.
    results.sort(key=_CONTENT)
    results.reverse()
    while results:
        result = results.pop()
        try:
            row, report = _row_of(result, place), _as_report(result, write.now)
        except InvalidInput as error:
            outcome.unknown[result.record] = str(error)
        else:
            rows.append(row)
            reports.append(report)
    if rows:
        outcome.accepted = sum(record_reports(write, rows, reports, [caller.name] * len(rows)))
        outcome.duplicates = len(rows) - outcome.accepted
    return outcome


def _row_of(result: PastResult, place: Callable[[str], int | str]) -> int:
    """A name goes before an IP address, which another host may have had at the time."""
    found = [place(name) for name in sorted(result.names, key=is_ip_address)]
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
