"""Reads a column of times, in which the clear ones settle the doubtful ones. Nothing is guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from nextprobe.formats.history.spelling import DAY_FIRST, ORDERS, YEAR_FIRST, Written, take_apart
from nextprobe.problems import InvalidInput, quoted
from nextprobe.units import DAY, format_time, parse_time

EARLIEST_EPOCH = 1e8  # 1973. A smaller number is a count, a duration or a field left at zero.

_NUMBER = re.compile(r"[-+]?\d{1,20}(?:[.,]\d*)?(?:[eE][-+]?\d{1,2})?", re.ASCII)
_ROUNDED = re.compile(r"\d[.,]\d{0,6}E\+\d\d")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)
# Hours east of UTC. CST, IST and BST each name several zones, and so need `timezone`.
_ABBREVIATIONS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_SPREADSHEET_START = datetime.combine(date(1899, 12, 30), time())
_SPREADSHEET_DAYS = (32874, 73051)  # 1990 to 2100


class Unsettled(InvalidInput):
    """Only the user can say what is meant, and the answer holds for the whole file."""


@dataclass(frozen=True, slots=True)
class TimeOptions:
    timezone: str | None = None
    """For times that have no zone: an IANA name, or an offset."""
    date_order: str | None = None

    def __post_init__(self) -> None:
        self.zone()
        if self.date_order and self.date_order not in ORDERS:
            known = ", ".join(ORDERS)
            raise InvalidInput(f"date_order: {quoted(self.date_order)} is not one of {known}")

    def zone(self) -> tzinfo | None:
        if not self.timezone:
            return None
        if self.timezone.upper() in ("UTC", "Z"):
            return UTC
        # A plus sign that was not escaped in a URL arrives as a space.
        return _fixed_offset(self.timezone.replace(" ", "+")) or _named_zone(self.timezone)


class TimeReader:
    """Reads the cells of one column. With `any_start`, small numbers are seconds on any clock."""

    def __init__(self, cells: Iterable[str], options: TimeOptions, any_start: bool = False) -> None:
        self._cells = cells
        self._options = options
        self._zone = options.zone()
        self._any_start = any_start
        self._notes: dict[str, str] = {}

    @property
    def notes(self) -> list[str]:
        """What was assumed, with the first cell that needed it."""
        return list(self._notes.values())

    def read(self, cell: str, latest: bool = False) -> float:
        """Unix time. Of an hour that daylight saving repeats, the first unless `latest`."""
        if (seconds := _exact(cell)) is not None:
            return seconds
        if (number := _number(cell)) is not None and self._counts_from_any_start:
            return parse_time(number)
        written = self._written.get(cell)
        if written is None and number is not None:
            return self._from_number(cell, number, latest)
        if written is None:
            raise InvalidInput(
                f"{quoted(cell)} is not a time; write a whole date, such as 2026-01-31 09:00"
                if cell
                else "the time is empty"
            )
        local = written.local(self._order_of(cell, written))
        seconds = self._placed(cell, local, written.zone, latest)
        if written.clock is None:
            self._note("midnight", cell, seconds, "A date with no time counts from its start")
        return seconds

    @cached_property
    def _written(self) -> dict[str, Written]:
        cells = {cell for cell in set(self._cells) if _exact(cell) is None}
        return {cell: written for cell in cells if (written := take_apart(cell))}

    @cached_property
    def _counts_from_any_start(self) -> bool:
        if not self._any_start:
            return False
        numbers = {cell: n for cell in set(self._cells) if (n := _number(cell)) is not None}
        small = (cell for cell, number in numbers.items() if number < EARLIEST_EPOCH)
        return not all(map(is_time, small))

    @cached_property
    def _orders(self) -> set[str]:
        """Those under which every date of the column exists."""
        dates = [each for each in self._written.values() if "" not in each.days]
        orders = set(ORDERS).intersection(*(each.days for each in dates))
        if YEAR_FIRST in orders and len(orders) > 1:
            # 13/03/26 could be in 2013. That is rare, unless the first number varies least.
            first = {each.days[YEAR_FIRST].year for each in dates}
            last = {each.days[YEAR_FIRST].day for each in dates}
            if max(first) - min(first) >= max(last) - min(last):
                orders.remove(YEAR_FIRST)
        if DAY_FIRST in orders and YEAR_FIRST not in orders and all(d.is_dotted for d in dates):
            return {DAY_FIRST}  # No country writes month.day.year.
        return orders

    def _order_of(self, cell: str, written: Written) -> str:
        days, given = written.days, self._options.date_order
        if "" in days:
            return ""
        if given and given not in days:
            raise Unsettled(f"{quoted(cell)} is no date under date_order={given}")
        orders = [given] if given else sorted(self._orders or days)
        if len({days[order] for order in orders}) > 1:
            readings = " or ".join(f"date_order={each} for {days[each]}" for each in orders)
            raise Unsettled(f"{quoted(cell)} is ambiguous; set {readings} (--date-order)")
        if not given and len(set(days.values())) > 1:
            self._notes.setdefault(
                "order",
                f"Dates were read {orders[0]}: {quoted(cell)} is {days[orders[0]]}. "
                "If that is wrong, set date_order.",
            )
        return orders[0]

    def _from_number(self, cell: str, number: float, latest: bool) -> float:
        if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
            local = _SPREADSHEET_START + timedelta(seconds=round(number * DAY))
            seconds = self._placed(cell, local, "", latest)
            self._note("serial", cell, seconds, "Numbers were read as a spreadsheet's dates")
            return seconds
        if _ROUNDED.fullmatch(cell):
            raise InvalidInput(f"{quoted(cell)} was rounded by a spreadsheet; export it as text")
        if (epoch := _epoch_seconds(number)) is None:
            raise InvalidInput(
                f"{quoted(cell)} is neither a date nor an epoch time after 1973; "
                "write a whole date, such as 2026-01-31 09:00"
            )
        if epoch != number:
            self._note("epoch", cell, epoch, "Numbers were read as fractions of epoch seconds")
        return parse_time(epoch)

    def _placed(self, cell: str, local: datetime, suffix: str, latest: bool) -> float:
        zone = self._zone_named(cell, local, suffix) if suffix else self._zone
        if zone is None:
            raise Unsettled(
                f"{quoted(cell)} has no time zone; say where it was {local:%Y-%m-%d %H:%M} with "
                "timezone (--timezone), such as Europe/Berlin or UTC"
            )
        first, second = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        seconds = second if latest and first < second else first
        if first != second:
            change = "repeats" if first < second else "skips"
            self._note(change, cell, seconds, f"Daylight saving {change} an hour in {zone}")
        return parse_time(seconds)

    def _zone_named(self, cell: str, local: datetime, name: str) -> tzinfo:
        if "/" in name:
            return _named_zone(name)
        for fold in (0, 1):
            moment = local.replace(tzinfo=self._zone, fold=fold)
            if moment.tzname() == name.upper():
                return timezone(moment.utcoffset() or timedelta())
        if name.upper() in _ABBREVIATIONS:
            return timezone(timedelta(hours=_ABBREVIATIONS[name.upper()]))
        if zone := _fixed_offset(name):
            return zone
        raise InvalidInput(
            f"{quoted(cell)} has the zone {quoted(name)}, which is unknown or names several; "
            "set timezone (--timezone) to the place that uses it, such as America/Chicago"
        )

    def _note(self, kind: str, cell: str, seconds: float, assumption: str) -> None:
        if kind not in self._notes:
            self._notes[kind] = f"{assumption}: {quoted(cell)} was read as {format_time(seconds)}."


def is_time(cell: str) -> bool:
    """Whether the cell gives a time, once its zone and its order of day and month are known."""
    if _exact(cell) is not None or take_apart(cell):
        return True
    number = _number(cell) or 0
    return _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1] or bool(_epoch_seconds(number))


def _exact(cell: str) -> float | None:
    """The short way for ISO 8601 with a zone."""
    if cell[4:5] == "-" and len(cell) > 13 and cell[10] in "T ":
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            if moment.tzinfo and 1 < moment.year < 9999:
                return moment.timestamp()
    return None


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _epoch_seconds(number: float) -> float | None:
    """From seconds, or from the milli-, micro- or nanoseconds of a time after 2001."""
    if EARLIEST_EPOCH <= number < 1e10:
        return number
    return next((number / unit for unit in (1e3, 1e6, 1e9) if 1e9 <= number / unit < 1e10), None)


def _fixed_offset(text: str) -> tzinfo | None:
    if not (match := _OFFSET.fullmatch(text)):
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def _named_zone(name: str) -> tzinfo:
    if name not in ("localtime", "posixrules"):  # These are settings of the server's host.
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    raise InvalidInput(f"timezone: {quoted(name)} is not an IANA name such as Europe/Berlin or UTC")
