"""Finds the records in JSON text, and finds the next one after a record that is broken."""

import gc
import json
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from nextprobe.formats.limits import Limits
from nextprobe.problems import InvalidInput, Problem

Scanner = Callable[[str, int], tuple[object, int]]
"""Parses the one value at a position: from (text, start) to (value, end)."""

_Reading = Generator[object, None, int]  # It yields records, and returns where it stopped.

_RECORDS_AT_ONCE = 512
_LONG_TEXT = 65536
_BLANK = re.compile(r"[\s\ufeff\x1e]*+")
_BETWEEN_RECORDS = re.compile(r"[\s\ufeff\x1e,]*+")
_LINE_END = re.compile(r"[\r\n]|\Z")
_PRETTY_START = re.compile(r"\{[ \t]*+[\r\n]")
_PRETTY_END = re.compile(r"\n\}|\n(?=\{)|\Z")
_NEXT_ON_LINE = re.compile(r"\}[ \t]*+(?=\{)|\Z")
_NEXT_LINE_OF_JSON = re.compile(r"[\r\n](?=[\[{])")
_ARRAY_OF_OBJECTS = re.compile(r"\[\s*+\{")
# The line does not end in a comma, and the next one opens an object or an array.
_FIRST_OF_MANY_LINES = re.compile(r"\[[ \t]*+(?![^\r\n]*,[ \t]*+[\r\n])[^\r\n]++\s++[\[{]")
_FIRST_OF_MANY_LINES_IN_BYTES = re.compile(_FIRST_OF_MANY_LINES.pattern.encode())
_STRING = r'"(?:[^"\\\n]++|\\.?)*+"?'
_TO_BRACKET = re.compile(rf'(?:[^"\[\]{{}}]++|{_STRING})*+')
_TO_BRACKET_OR_COMMA = re.compile(rf'(?:[^"\[\]{{,]++|{_STRING})*+')
_INVALID_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True, slots=True)
class BadRecord:
    """Stands in for a record that cannot be read."""

    error: str


class _Unnumbered(str):
    """Text whose parse errors are cheap.

    `JSONDecodeError` counts the lines before each error, which is quadratic over many errors:
    an array of 20,000 broken records takes five times as long without this. It does the counting
    with the text's own methods, and a test fails if it stops doing so.
    """

    __slots__ = ()

    def count(self, *_: object) -> int:
        return 0

    def rfind(self, *_: object) -> int:
        return -1


def json_scanner(shrink: Callable[[dict[str, Any]], dict[str, Any]] | None = None) -> Scanner:
    """`shrink` may replace each object as it is parsed, so that an unwanted one is never held."""
    return json.JSONDecoder(object_hook=shrink).raw_decode


scan_json = json_scanner()


def nests_deeper(values: list[object], depth: int) -> bool:
    """Whether any of these parsed values has more than `depth` levels of objects and lists."""
    values = [value for value in values if type(value) is not BadRecord]
    for _ in range(depth):
        # The children of a whole level in one call: a walk in Python takes four times as long,
        # two thirds of the parse itself. A test holds this to such a walk.
        # Only JSON values may come here, as any other object also refers to its class.
        values = gc.get_referents(*values)
        if not values:
            return False
    return any(isinstance(value, dict | list) for value in values)


class Framer:
    """Reads one body. Well-formed text goes at the parser's speed, and the rest in linear time."""

    def __init__(
        self, text: str, has_invalid_bytes: bool, limits: Limits, expected: str, scan: Scanner
    ) -> None:
        self.single = False  # known once all is read
        self._scan = scan
        self._text = text
        self._has_invalid_bytes = has_invalid_bytes
        self._limits = limits
        self._expected = expected
        self._saw_json = False
        self._saw_array = False
        self._too_deep = BadRecord(limits.too_deep())

    def pieces(self, done: int = 0) -> Iterator[list[object]]:
        """The records, a few hundred at a time. The body may still be refused after the last.

        If the text opens with an array, `done` of its elements may have been read in another way.
        """
        records = islice(self._records(is_in_array=done > 0), done, None)
        first, count, depth = None, done, self._limits.max_nesting
        while piece := list(islice(records, _RECORDS_AT_ONCE)):
            first, count = first if count else piece[0], count + len(piece)
            if count > self._limits.max_records:
                raise self._refusal(first)
            if nests_deeper(piece, depth):
                piece = [self._too_deep if nests_deeper([item], depth) else item for item in piece]
            yield piece
        if not self._saw_json:
            raise self._refusal(first)
        self.single = count == 1 and not self._saw_array

    def _records(self, is_in_array: bool) -> Iterator[object]:
        text = self._text
        position = _skip(_BLANK, text, 0)
        if position == len(text):
            raise InvalidInput(f"the body is empty; expected {self._expected}")
        # A long array goes by element, so that it is never held whole.
        if is_in_array or (len(text) > _LONG_TEXT and _starts_array(text, position)):
            position = yield from self._by_element(_Unnumbered(text), position)
            position = _skip(_BETWEEN_RECORDS, text, position)
        if not self._has_invalid_bytes:
            position = yield from self._well_formed(position)
        if _starts_array(text, position):
            position = yield from self._by_element(_Unnumbered(text), position)
        yield from self._damaged_lines(position)

    def _well_formed(self, position: int) -> _Reading:
        """Read up to the first record that is broken."""
        text = self._text
        while text.startswith(("{", "["), position):
            try:
                value, end = self._scan(text, position)
            except (ValueError, RecursionError):
                break
            is_first, self._saw_json = not self._saw_json, True
            is_next_line = text.startswith("\n{", end)
            position = end + 1 if is_next_line else _skip(_BETWEEN_RECORDS, text, end)
            if isinstance(value, list):
                yield from self._unpacked(value, is_whole_body=is_first and position == len(text))
            else:
                yield value
        return position

    def _by_element(self, text: _Unnumbered, position: int) -> _Reading:
        """Read an array, which may be damaged."""
        self._saw_array = is_whole = True
        position += 1
        while (position := _skip(_BETWEEN_RECORDS, text, position)) < len(text):
            if text[position] == "]":
                self._saw_json |= is_whole
                return position + 1
            value, end = self._parse(text, position)
            yield value
            if isinstance(value, BadRecord):
                is_whole, end = False, _end_of_element(text, position)
                if end == len(text):  # It is not closed, but a later line may start afresh.
                    return _find(_NEXT_LINE_OF_JSON, text, position)
            position = end
        yield BadRecord("not valid JSON: the array is not closed, so the body is cut short")
        return position

    def _damaged_lines(self, position: int) -> Iterator[object]:
        """Keep each record to its own lines, so that an unclosed one cannot swallow the next."""
        text = self._text
        while (position := _skip(_BETWEEN_RECORDS, text, position)) < len(text):
            ending = _PRETTY_END if _PRETTY_START.match(text, position) else _LINE_END
            end = _find(ending, text, position)
            yield from self._line(_Unnumbered(text[position:end]))
            position = end

    def _line(self, line: _Unnumbered) -> Iterator[object]:
        position = 0
        while position < len(line):
            value: object = BadRecord("not a JSON object")
            end = len(line)
            if line.startswith(("{", "["), position):
                value, end = self._parse(line, position)
            if isinstance(value, list):
                yield from self._unpacked(value, is_whole_body=False)
            elif not isinstance(value, BadRecord):
                yield value
            elif _ARRAY_OF_OBJECTS.match(line, position):
                end = yield from self._by_element(line, position)
            else:
                yield value
                end = _find(_NEXT_ON_LINE, line, max(position, end - 1))
            position = _skip(_BETWEEN_RECORDS, line, end)

    def _parse(self, text: str, start: int) -> tuple[object, int]:
        """The value at `start` and its end, or a `BadRecord` and how far the parser came."""
        try:
            value, end = self._scan(text, start)
        except json.JSONDecodeError as error:
            return _syntax_error(error.msg, error.pos - start), error.pos
        except RecursionError:
            return self._too_deep, start
        except ValueError:
            return BadRecord("a number has too many digits"), start
        self._saw_json |= isinstance(value, dict)
        if self._has_invalid_bytes and _INVALID_BYTE.search(text, start, end):
            return BadRecord("not valid UTF-8"), end
        return value, end

    def _unpacked(self, values: list[object], is_whole_body: bool) -> list[object]:
        """An array among other records is a batch only if it holds an object, or nothing."""
        if is_whole_body or not values or any(isinstance(value, dict) for value in values):
            self._saw_array = self._saw_json = True
            return values
        return [values]

    def _refusal(self, first: object) -> Problem:
        if self._saw_json:
            return self._limits.too_many_records()
        cause = first.error if isinstance(first, BadRecord) else "not a JSON object"
        return InvalidInput(f"expected {self._expected}, but the body cannot be read: {cause}")


def opens_with_array(data: bytes) -> bool:
    """Whether the body starts an array, and not the first of many lines that each stand alone."""
    has_lines = data.find(b"\n", 0, -2) >= 0  # Far quicker than the pattern, on one long line.
    return data.startswith(b"[") and not (has_lines and _FIRST_OF_MANY_LINES_IN_BYTES.match(data))


def _starts_array(text: str, position: int) -> bool:
    return text.startswith("[", position) and not _FIRST_OF_MANY_LINES.match(text, position)


def _syntax_error(message: str, offset: int) -> BadRecord:
    cause = message.removesuffix(" at")
    return BadRecord(f"not valid JSON: {cause[0].lower()}{cause[1:]} at character {offset + 1}")


def _end_of_element(text: str, position: int) -> int:
    """Where an array's element ends, going by brackets alone."""
    depth = 0
    while True:
        position = _skip(_TO_BRACKET if depth else _TO_BRACKET_OR_COMMA, text, position)
        if position == len(text) or (depth == 0 and text[position] in ",]"):
            return position
        depth += 1 if text[position] in "[{" else -1
        position += 1


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _find(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.search(text, position)
    return match.end() if match else len(text)
