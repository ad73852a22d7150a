"""Finds the columns that say which host and when. A header is a hint, and the cells decide."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from nextprobe.formats.addresses import host_of
from nextprobe.formats.history.spelling import is_time_of_day
from nextprobe.formats.history.times import TimeOptions, TimeReader, is_time
from nextprobe.formats.tables import Headings, Table, header_key
from nextprobe.problems import InvalidInput, quoted

_SAMPLE = 200
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_MIDNIGHT = re.compile(r"[ T]00:00(?::00)?$")
_DAY_FRACTION = re.compile(r"0(?:[.,][0-9]+)?")


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_HOST_WORDS = words(
    "component host hostname computer computername machine device asset server system endpoint "
    "node vm target fqdn dns ip ipv ipaddress address url rechner gerät adresse hôte ordinateur "
    "serveur equipo servidor dirección"
)
_NAME_HEADERS = _HOST_WORDS | {"id", "name", "componentid", "devicename", "machinename"}
_OTHER_PARTY = words(
    "scanner scanned sensor probe source src by gateway hypervisor parent proxy relay owner user "
    "mac mail email os operating type group role version status state result"
)
_TIME_HEADERS = words("time timestamp ts date datetime when datum zeit zeitpunkt fecha data")
_CHECK_WORDS = words("observed scan scanned check checked test tested run event detected audit")
_END_WORDS = words("end ended finish finished completed")
_FILLERS = words("at on utc")
_OTHER_TIME = words(
    "next due first previous expires expiry expiration purchase purchased installed install boot "
    "warranty received exported published signature signatures definition definitions patch "
    "fixed resolved closed duration elapsed"
)

HEADINGS = Headings(
    _NAME_HEADERS,
    _TIME_HEADERS | words("observedat scandate cost state result status sensor severity rule"),
)


@lru_cache(maxsize=256)
def names_time_of_check(name: str) -> bool:
    """As `timestamp`, `scanDate` and `checked_at` do, and `next_scan` or `updated_at` do not."""
    own = _words_of(name)
    return bool(own - _FILLERS) and own <= _TIME_HEADERS | _CHECK_WORDS | _END_WORDS | _FILLERS


def _words_of(header: str) -> frozenset[str]:
    return frozenset(word.casefold() for word in _WORD.findall(header))


@dataclass(eq=False)
class Column:
    header: str
    cells: list[str]

    @cached_property
    def key(self) -> str:
        return header_key(self.header)

    @cached_property
    def words(self) -> frozenset[str]:
        """Those of the header, also of one such as `lastScanDate`."""
        return _words_of(self.header)

    @cached_property
    def _sample(self) -> list[str]:
        """Taken in sorted order, so that the order of rows decides nothing."""
        filled = sorted(filter(None, self.cells))
        return filled[:: len(filled) // _SAMPLE + 1]

    def share(self, test: Callable[[str], object]) -> float:
        """Of the filled cells."""
        return sum(bool(test(cell)) for cell in self._sample) / max(len(self._sample), 1)


class Columns:
    """A table's columns, each of which is taken for at most one field."""

    def __init__(self, table: Table, mapping: Mapping[str, str] | None = None) -> None:
        """`mapping` gives the field of a header, where the user has said it."""
        self.free = [Column(header, table.cells(at)) for at, header in enumerate(table.headers)]
        self.notes = list(table.notes)
        self._headers = quoted(",".join(table.headers))
        self._can_map = mapping is not None
        self._mapped: dict[str, list[Column]] = {}
        for header, field in (mapping or {}).items():
            found = [column for column in self.free if column.key == header_key(header)]
            if not found:
                raise InvalidInput(f"map: there is no column {quoted(header)} in {self._headers}")
            self._mapped.setdefault(field, []).extend(self.take(found))

    def take(self, columns: list[Column]) -> list[Column]:
        self.free = [column for column in self.free if column not in columns]
        return columns

    def mapped(self, field: str) -> list[Column]:
        return self._mapped.get(field, [])

    def named(self, field: str, others: Collection[str] = ()) -> Column | None:
        """The column mapped to the field, or headed by it, or else by one of the other keys."""
        found = self.mapped(field) or self.take(
            [column for key in (field, *others) for column in self.free if column.key == key][:1]
        )
        return found[0] if found else None

    def missing(self, field: str, holding: str) -> InvalidInput:
        return InvalidInput(
            f"expected a header with the column {field}, or a column of {holding}, and found "
            f"{self._headers}; {self._remedy(field)}"
        )

    def undecided(self, field: str, columns: list[Column]) -> InvalidInput:
        either = " and ".join(quoted(column.header) for column in columns[:5])
        return InvalidInput(f"{either} could each be the {field}; {self._remedy(field)}")

    def _remedy(self, field: str) -> str:
        if self._can_map:
            return f"name the right column with map=HEADER={field} (--map)"
        return f"give the right column the header {field}"

    def names(self) -> list[Column]:
        """Those that name each row's host, such as its name and its address. Take them last."""
        if exact := self.named("component"):
            return self.mapped("component") or [exact]
        own = [c for c in self.free if any(c.cells) and not c.words & _OTHER_PARTY]
        hinted = [c for c in own if c.words & _HOST_WORDS or c.key in _NAME_HEADERS]
        hosts = [column for column in own if column.share(host_of) > 0.5]
        numbered = [c for c in hosts if c.share(lambda cell: not cell.isalpha()) > 0.5]
        found = [c for c in hinted if c in hosts] or numbered or hinted or hosts
        if not found:
            raise self.missing("component", "host names or addresses")
        return self.take(sorted(found, key=lambda column: column.key != "id"))

    def times(self, options: TimeOptions, any_start: bool = False) -> tuple[Column, TimeReader]:
        """Each row's time in one cell, also where date, time of day and zone have a column each."""
        mapped = self.mapped("time")
        among = mapped or self.free
        clocks = [column for column in among if _holds_times_of_day(column)]
        dates = self._likeliest([column for column in among if column not in clocks], bool(mapped))
        if not dates:
            raise self.missing("time", "dates")
        column, *parts = self.take(dates + self._clock_for(dates[0], clocks))
        if zone := self.named("timezone", ("tz", "utcoffset")):
            parts.append(zone)
        if any("utc" in each.words or "gmt" in each.words for each in (column, *parts)):
            options = replace(options, timezone="UTC")
        for part in parts:
            cells = map(_joined, column.cells, part.cells)
            column = Column(f"{column.header} + {part.header}", list(cells))
        return column, TimeReader(column.cells, options, any_start)

    def _likeliest(self, among: list[Column], is_mapped: bool) -> list[Column]:
        exact = [column for column in among if is_mapped or column.key in ("observedat", "time")]
        if exact and exact[0].share(is_time) > 0.5:
            return exact[:1]
        dated = [c for c in among if _holds_times(c) and not c.words & _OTHER_TIME]
        best = _best(dated)
        if len({tuple(column.cells) for column in best}) > 1:
            raise self.undecided("time", best)
        if passed := [quoted(c.header) for c in dated if c is not best[0]]:
            self.notes.append(f"The time is {quoted(best[0].header)}, not {' or '.join(passed)}.")
        return (best or exact or [c for c in among if c.key in _TIME_HEADERS])[:1]

    def _clock_for(self, dates: Column, clocks: list[Column]) -> list[Column]:
        if dates.share(lambda cell: ":" in _MIDNIGHT.sub("", cell)) > 0.5:
            return []
        best = _best(clocks)
        if len(best) > 1:
            raise self.undecided("time", best)
        return best


def _holds_times(column: Column) -> bool:
    """A bare number could be anything, so it needs a header that speaks of time."""
    is_hinted = column.words & (_TIME_HEADERS | {"at", "epoch", "day", "scanned", "checked"})
    return column.share(lambda cell: (is_hinted or not _is_number(cell)) and is_time(cell)) > 0.5


def _holds_times_of_day(column: Column) -> bool:
    if column.words & _OTHER_TIME:
        return False
    are_fractions = "time" in column.words and column.share(_DAY_FRACTION.fullmatch) == 1
    return (are_fractions and set(column.cells) != {"0"}) or column.share(is_time_of_day) > 0.5


def _is_number(cell: str) -> bool:
    return cell.replace(",", ".").replace(".", "", 1).isdigit()


def _best(columns: list[Column]) -> list[Column]:
    """Those whose header says most clearly that it is when the check was made."""

    def rank(column: Column) -> tuple[bool, bool]:
        is_own = column.words & (_CHECK_WORDS | _END_WORDS) or column.key in _TIME_HEADERS
        return bool(is_own), bool(column.words & _END_WORDS)

    top = max(map(rank, columns), default=None)
    return [column for column in columns if rank(column) == top]


def _joined(date: str, rest: str) -> str:
    """A date with the time of day or the zone that another column holds."""
    if _DAY_FRACTION.fullmatch(rest):
        minutes, seconds = divmod(round(float(rest.replace(",", ".")) * 86400), 60)
        rest = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return f"{_MIDNIGHT.sub('', date) if is_time_of_day(rest) else date} {rest}".strip()
