"""Takes one written time apart. What it leaves open, `times.py` settles from the whole column.

A general date parser fills in a missing year and picks an order of day and month by itself. Both
would misdate a result without a word, so every part must be written here.
"""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day-first", "month-first", "year-first")

_LONGEST = 100
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_STARTS = {
    (name[:length], month)
    for month, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_MONTH_OF = {start: month for start, month in _STARTS if start != "jui"}  # juin or juillet

_ZONE = r"(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|[A-Z]+(?:/[\w+-]+)+|[A-Z]{3,5}|Z"
_CLOCK = re.compile(
    r"(?:(?<![\d:])|(?<=\d{4}:))(?<![-+])(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?![\d:])"
    r"|(?= ?[ap]\.?m\b))(?: ?(?P<half>[ap])\.? ?m\b\.?| Uhr)?"
    rf"(?: ?(?P<zone>{_ZONE})(?![\w/]| \d\d?\b)(?: ?[(\[][^()]*[)\]]| [A-Z]{{3,5}}$)?)?",
    re.ASCII | re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[-_T ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?)?(?= ?[-+A-Z]|$)", re.ASCII
)
_WEEKDAY = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*\.?,? |^[a-z]{2}\.?,? "
)
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er|t)\b|\b(?:at|of|de|um|a)\b|[年月日]")
_DATE = re.compile(r"(\d{1,4}|[a-z]+)[-/., ]+(\d\d?|[a-z]+)[-/., ]+(\d{1,4})", re.ASCII)
_JOINED_MONTH = re.compile(r"^(\d\d?)([a-z]{3})(?=\d)")
_DATE_WITH_ZONE = re.compile(r"(.*\d) ?(UTC|GMT|Z|(?<= )[A-Z][a-z]+(?:/[\w+-]+)+)")


class Written(NamedTuple):
    days: dict[str, date]
    """The day under each order that gives one. The order is empty where the spelling fixes it."""
    clock: timedelta | None
    zone: str
    is_dotted: bool = False

    def local(self, order: str) -> datetime:
        return datetime.combine(self.days[order], time()) + (self.clock or timedelta())


def take_apart(cell: str) -> Written | None:
    """None unless the cell has a whole date, and nothing else but a time of day and a zone."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(_without_accents(cell).split()).strip("[]")
    if compact := _COMPACT.match(text):
        year, month, day, hour, minute, second = compact.groups()
        of_day = f" {hour}:{minute}:{second or '00'}" if hour else ""
        text = f"{year}-{month}-{day}{of_day}{text[compact.end() :]}"
    text = _DOTTED_CLOCK.sub(lambda m: ":".join(filter(None, m.groups())), text)
    clock, zone = None, ""
    if found := _CLOCK.search(text):
        if (clock := _since_midnight(found)) is None:
            return None
        text, zone = f"{text[: found.start()]} {text[found.end() :]}", found["zone"] or ""
    elif zoned := _DATE_WITH_ZONE.fullmatch(text):
        text, zone = zoned.groups()
    text = _FILLER.sub(" ", _WEEKDAY.sub("", text.lower())).strip(" ,.:@_-")
    parts = _DATE.fullmatch(_JOINED_MONTH.sub(r"\1 \2 ", text))
    days = _days(*parts.groups()) if parts else {}
    return Written(days, clock, zone, text.count(".") == 2) if days else None


def is_time_of_day(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(" ".join(cell[:_LONGEST].split())))


def _without_accents(text: str) -> str:
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", text.replace("\u2013", "-").replace("\u2212", "-"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _since_midnight(clock: re.Match[str]) -> timedelta | None:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return None
    fraction = float(f"0.{clock['fraction'] or 0}")
    return timedelta(hours=hour, minutes=minute, seconds=second + fraction)


def _days(first: str, second: str, third: str) -> dict[str, date]:
    if first.isalpha():
        readings = {"": (third, first, second)}
    elif len(first) == 4:
        readings = {"": (first, second, third)}
    elif second.isalpha():
        readings = {"": (third, second, first)}
    else:
        readings = {
            DAY_FIRST: (third, second, first),
            MONTH_FIRST: (third, first, second),
            YEAR_FIRST: (first, second, third),
        }
    days = {}
    for order, (year, month, day) in readings.items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if year < "70" else 1900
            with suppress(ValueError):
                number = _MONTH_OF.get(month) or int(month)
                days[order] = date(century + int(year), number, int(day))
    return {order: day for order, day in days.items() if 1 < day.year < 9999}
