"""Request bodies as shippers send them: compressed or not, and JSON in any framing."""

import codecs
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TypeAlias

from pydantic_core import from_json

from nextprobe.formats.json_framing import (
    BadRecord,
    Framer,
    Scanner,
    nests_deeper,
    opens_with_array,
    scan_json,
)
from nextprobe.formats.limits import DEFAULT_LIMITS, Limits
from nextprobe.formats.oversized import shorten_huge_values
from nextprobe.problems import InvalidInput, TooLarge

__all__ = [
    "DEFAULT_LIMITS",
    "BadRecord",
    "CutShort",
    "JsonReader",
    "Limits",
    "Pause",
    "decode_text",
    "inflate",
    "is_gzip",
    "marked_encoding",
    "never_pause",
]

_GZIP = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_GZIP_STEP = 4096  # Deflate expands at most 1,032 times, so one step adds at most 4 MB.
_UNSUPPORTED = re.compile(
    rb"(?P<zstd>\x28\xb5\x2f\xfd)|(?P<snappy>\xff\x06\x00\x00sNaPpY)|(?P<xz>\xfd7zXZ\x00)"
    rb"|(?P<bzip2>BZh[1-9]1AY&SY)|(?P<lz4>\x04\x22\x4d\x18)"
    rb"|(?P<msgpack>\x92[\x92\xce\xcb\xd7]|[\x91-\x9f]?[\x81-\x8f][\xa1-\xbf][ -~])"
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SMALL_BODY = 65536
_COUNTED_AT_ONCE = 65536
_NOT_MARKS = bytes(set(range(256)) - set(b"{[,"))
_MOST_GROWTH = 14
_ALWAYS_PARSED = 70_000_000
_BETWEEN_OBJECTS = re.compile(rb"\}\s*+,\s*+\{")


Pause: TypeAlias = Callable[[], None]
"""Called between the steps of long work, so that more urgent work can go first."""


def never_pause() -> None:
    """For work that nothing waits behind."""


class _NotPlainArray(Exception):
    """The array cannot be read the short way. `Framer` can go on, or say what is wrong with it."""


class CutShort(bytes):
    """As much as could be decompressed of a gzip body that ends too soon."""


def is_gzip(body: bytes) -> bool:
    return body.startswith(_GZIP)


def inflate(body: bytes, limits: Limits = DEFAULT_LIMITS, may_be_cut: bool = False) -> bytes:
    """The body, decompressed if it is gzip. The bytes decide, not a header.

    Gzip that ends too soon is refused. With `may_be_cut`, its start is returned as `CutShort`.
    """
    if len(body) > limits.max_body_bytes:
        raise limits.body_too_large()
    if is_gzip(body):
        body = _gunzip(body, limits)
        if isinstance(body, CutShort) and not may_be_cut:
            raise InvalidInput("the gzip body is cut short")
    if unsupported := _UNSUPPORTED.match(body):
        raise InvalidInput(
            f"the body is {unsupported.lastgroup}, which is not supported; "
            "send JSON or text, plain or compressed with gzip"
        )
    return body


class JsonReader:
    """The records in JSON: alone, in an array, one to a line, or back to back.

    They are parsed as they are asked for, since together they take ten times the body's memory.
    They come in the order sent, with a `BadRecord` in place of each one that cannot be read.
    NaN, infinities and escaped lone surrogates pass through as values.
    """

    def __init__(
        self,
        data: bytes,
        limits: Limits,
        expected: str,
        scan: Scanner = scan_json,
        keep_invalid_bytes: bool = False,
    ) -> None:
        """`data` is already inflated.

        `expected` completes "expected ..." in the error for a body that holds no JSON.
        A record with bytes that are not UTF-8 is bad, unless they are kept, as lone surrogates.
        """
        self._data, self._limits, self._expected, self._scan = data, limits, expected, scan
        self._keep_invalid_bytes = keep_invalid_bytes
        self.single = False  # The body was one object, not a batch. Known once all is read.

    def __iter__(self) -> Iterator[object]:
        return chain.from_iterable(self.pieces())

    def pieces(self, pause: Pause = never_pause) -> Iterator[list[object]]:
        """A few hundred records at a time. The body may still be refused after the last."""
        data, limits, done = self._data, self._limits, 0
        if len(data) > _SMALL_BODY:
            if marked_encoding(data) in (None, "utf-8"):
                data = shorten_huge_values(data)
            _require_few_parts(data, limits, pause)
        elif (record := _small_object(data, limits)) is not None:
            self.single = True
            yield [record]
            return
        if self._scan is scan_json and opens_with_array(data):
            with suppress(_NotPlainArray):
                for piece in _array_pieces(data, limits):
                    done += len(piece)
                    yield piece
                return

        text, has_invalid_bytes = decode_text(data)
        has_invalid_bytes &= not self._keep_invalid_bytes
        framer = Framer(text, has_invalid_bytes, limits, self._expected, self._scan)
        yield from framer.pieces(done)
        self.single = framer.single


def _array_pieces(data: bytes, limits: Limits) -> Iterator[list[object]]:
    """The short way for a well-formed array.

    It cuts at `},{`, which may also stand inside a record. Such a piece does not parse, and
    `_NotPlainArray` is raised.
    """
    start, count = 1, 0
    while True:
        cut = _BETWEEN_OBJECTS.search(data, start + _SMALL_BODY)
        piece = data[start : cut.start() + 1] + b"]" if cut else data[start:]
        try:
            items = from_json(b"[" + piece, cache_strings="keys")
        except ValueError:
            raise _NotPlainArray from None
        count += len(items)
        if count > limits.max_records or nests_deeper(items, limits.max_nesting):
            raise _NotPlainArray
        yield items
        if cut is None:
            return
        start = cut.end() - 1


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def decode_text(data: bytes) -> tuple[str, bool]:
    """A tool's output as text, and whether it has invalid bytes, which become lone surrogates."""
    encoding = marked_encoding(data) or "utf-8"
    try:
        return data.decode(encoding).removeprefix("\ufeff"), False
    except UnicodeDecodeError:
        if encoding == "utf-8":
            text = data.decode(encoding, "surrogateescape")
        else:
            text = data.decode(encoding, "replace").replace("\ufffd", "\udcff")
        return text.removeprefix("\ufeff"), True


def _require_few_parts(data: bytes, limits: Limits, pause: Pause) -> None:
    objects = lists = commas = 0
    # In pieces, since no other thread runs during a count.
    for start in range(0, len(data), _COUNTED_AT_ONCE):
        marks = data[start : start + _COUNTED_AT_ONCE].translate(None, _NOT_MARKS)
        objects += marks.count(b"{")
        lists += marks.count(b"[")
        commas += marks.count(b",")
        pause()
    limits.require_json_parts(objects + lists, commas)
    # In CPython, an object takes about 190 bytes, an empty one 70, and a list 90.
    parsed_size = 190 * objects + 90 * lists + 20 * commas
    most = max(_MOST_GROWTH * len(data), _ALWAYS_PARSED)
    if parsed_size > most and parsed_size - 120 * data.count(b"{}") > most:
        raise TooLarge(
            f"the body is so dense with objects and lists that it would take over {_MOST_GROWTH} "
            "times its size in memory; send it in parts"
        )


def _small_object(data: bytes, limits: Limits) -> object | None:
    """The short way for the most frequent body: one well-formed object."""
    if not data.startswith(b"{"):
        return None
    try:
        text = data.rstrip().decode()
        record, end = scan_json(text, 0)
    except (ValueError, RecursionError):
        return None
    if end < len(text):
        return None
    shallow = text.count("{") + text.count("[") <= limits.max_nesting
    return record if shallow or not nests_deeper([record], limits.max_nesting) else None


def _gunzip(body: bytes, limits: Limits) -> bytes:
    inflated = io.BytesIO()  # Joining parts would take twice the memory.
    position = members = 0
    while body.startswith(_GZIP, position):
        members += 1
        if members > limits.max_records:
            raise limits.too_many_records()
        member = zlib.decompressobj(_GZIP_WINDOW)
        while not member.eof:
            step = body[position : position + _GZIP_STEP]
            if not step:
                return CutShort(inflated.getbuffer())
            try:
                inflated.write(member.decompress(step))
            except zlib.error as error:
                raise InvalidInput(f"the gzip body is damaged: {error}") from None
            position += len(step) - len(member.unused_data)
            if inflated.tell() > limits.max_body_bytes:
                inflated.close()  # The traceback would keep it.
                raise limits.body_too_large("the decompressed body")
    if body[position:].strip(b"\x00\r\n"):
        raise InvalidInput("the gzip body is followed by bytes that are not gzip")
    return inflated.getvalue()
