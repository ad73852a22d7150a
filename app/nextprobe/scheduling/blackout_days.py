"""The days on which a blackout recurs: reading them as people write them, and finding them.

Each is kept in one normal form: `sat`, `second tue`, `last sun`, `last day`, `15` or `28-3`.
"""

import re
from collections.abc import Sequence

import numpy as np

from nextprobe.model.arrays import Ints, Mask
from nextprobe.problems import InvalidInput, quoted

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAY_NUMBERS = {
    name[:length] + plural: number
    for number, name in enumerate(_FULL_NAMES)
    for length in range(3, len(name) + 1)
    for plural in ("", "s")
}
_SETS = {
    **dict.fromkeys(("weekday", "weekdays"), WEEKDAYS[:5]),
    **dict.fromkeys(("weekend", "weekends"), WEEKDAYS[5:]),
    **dict.fromkeys(("day", "daily"), WEEKDAYS),
}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "last")
_ORDINAL_WORDS = dict(zip(("1st", "2nd", "3rd", "4th", "5th"), _ORDINALS, strict=False))
_FILLER = re.compile(r"\b(?:(?:of|in) (?:the|each|every) month|the|every)\b|^days? (?=[0-9])")
_RANGE = re.compile(r" ?(?:-|\u2013|\.\.) ?| (?:to|through) ")
_DAY_OF_MONTH = re.compile(r"0?([1-9]|[12][0-9]|3[01])(?:st|nd|rd|th)?")
_MOST_RULES = 64


def parse_days(days: Sequence[str]) -> tuple[str, ...]:
    """The normal forms: weekdays from Monday, then the monthly rules as they were given."""
    if isinstance(days, str) or not days:
        raise InvalidInput("days: give a list of at least one day, or leave it out for every day")
    rules = dict.fromkeys(rule for text in days for part in text.split(",") for rule in _read(part))
    if len(rules) > _MOST_RULES:
        raise InvalidInput(f"days: has more than {_MOST_RULES} rules; write ranges, as in 1-15")
    return (
        *(day for day in WEEKDAYS if day in rules),
        *(rule for rule in rules if rule not in WEEKDAYS),
    )


def _read(written: str) -> Sequence[str]:
    text = " ".join(written.lower().split())
    # "Every second Tuesday" can also mean every other week, so it is not guessed at.
    if not re.match(r"every (second|2nd|third|3rd|fourth|4th) \w+$", text):
        text = " ".join(_FILLER.sub("", text).split())
    if rules := _SETS.get(text) or _span(_RANGE.split(text)) or _nth_in_month(text):
        return rules
    raise InvalidInput(
        f"days: {quoted(written)} is not one of {', '.join(WEEKDAYS)}, nor like mon-fri, "
        "weekends, last sunday, 2nd tue, last day, or 28-3 for days of the month"
    )


def _span(ends: list[str]) -> list[str]:
    """One day, or a range that may wrap around the end of the week or of the month."""
    if len(ends) > 2:
        return []
    if all(end in _WEEKDAY_NUMBERS for end in ends):
        first, last = _WEEKDAY_NUMBERS[ends[0]], _WEEKDAY_NUMBERS[ends[-1]]
        return [WEEKDAYS[(first + step) % 7] for step in range((last - first) % 7 + 1)]
    numbers = [found[1] for end in ends if (found := _DAY_OF_MONTH.fullmatch(end))]
    return ["-".join(dict.fromkeys(numbers))] if len(numbers) == len(ends) else []


def _nth_in_month(text: str) -> list[str]:
    ordinal, _, day = text.replace("-", " ").partition(" ")
    ordinal = _ORDINAL_WORDS.get(ordinal, ordinal)
    if ordinal not in _ORDINALS:
        return []
    if day == "day":
        return ["last day" if ordinal == "last" else str(_ORDINALS.index(ordinal) + 1)]
    return [f"{ordinal} {WEEKDAYS[_WEEKDAY_NUMBERS[day]]}"] if day in _WEEKDAY_NUMBERS else []


class Dates:
    """Some dates, given as days since 1970, against which rules are matched."""

    def __init__(self, days: Ints) -> None:
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        first, following = (
            m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1)
        )
        self._weekday = (days + 3) % 7  # 1970 began on a Thursday.
        self._of_month = days - first + 1
        self._left_in_month = following - days - 1
        self._matches: dict[str, Mask] = {}

    def matching(self, rules: Sequence[str] | None) -> Mask:
        """Which dates meet any of these normal forms. None is every day."""
        found = np.full(len(self._weekday), rules is None)
        for rule in rules or ():
            if rule not in self._matches:
                self._matches[rule] = self._match(rule)
            found |= self._matches[rule]
        return found

    def _match(self, rule: str) -> Mask:
        found: Mask
        ordinal, _, day = rule.rpartition(" ")
        if day == "day":
            found = self._left_in_month == 0
        elif day in WEEKDAYS:
            found = self._weekday == WEEKDAYS.index(day)
            if ordinal == "last":
                found &= self._left_in_month < 7
            elif ordinal:
                found &= (self._of_month - 1) // 7 == _ORDINALS.index(ordinal)
        else:
            ends = [int(end) for end in day.split("-")]
            after, before = self._of_month >= ends[0], self._of_month <= ends[-1]
            found = after & before if ends[0] <= ends[-1] else after | before
        return found
