"""Shortens huge values in JSON before it is parsed, when they would cost many times their size.

No field keeps more than a few kilobytes of a text, or of a report's `detail`. So a record means the
same afterwards, and a hit with a runaway detail still counts.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain, pairwise

HUGE = 2**21
_KEPT = 2**16

_STRING = rb'"(?:[^"\\\n]++|\\.)*+"?'
_ANY_STRING = re.compile(_STRING)
_PLAIN_QUOTE = re.compile(rb'"(?<!\\")')
# Stops before an escape, or the pair of escapes of one character, that is not whole.
# Its group is not possessive: on Python 3.11.2, that would keep a part of the broken escape.
_WHOLE_ESCAPES = re.compile(
    rb'"(?:[^\\]++|\\[^u]|\\u[dD][89abAB]..\\u....|\\u(?![dD][89abAB])....)*'
)
_DETAIL = re.compile(rb'"detail"\s*+:\s*+(?=[\[{])')
_TO_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|%s)*+(?:([\[{])|[\]}]|\Z)' % _STRING)

_Cut = tuple[int, int, bytes]  # a start, an end, and what takes that place


def shorten_huge_values(data: bytes) -> bytes:
    """`data` is UTF-8, and need not be well formed."""
    for find_cuts in (_huge_details, _huge_strings):
        if len(data) > HUGE and (cuts := list(find_cuts(data))):
            parts: list[bytes | memoryview] = []
            position = 0
            for start, end, short in cuts:
                parts += [memoryview(data)[position:start], short]
                position = end
            data = b"".join([*parts, memoryview(data)[position:]])
    return data


def _huge_strings(data: bytes) -> Iterator[_Cut]:
    # Going through every string is slow, and needless if each stretch has a string's end.
    step = HUGE // 2
    if all(_PLAIN_QUOTE.search(data, at, at + step) for at in range(0, len(data) - step, step)):
        return
    for match in _ANY_STRING.finditer(data):
        start, end = match.span()
        if end - start > HUGE and (kept := _WHOLE_ESCAPES.match(data, start, start + _KEPT)):
            cut = kept.end()
            while data[cut] & 0xC0 == 0x80:  # inside a character
                cut -= 1
            yield cut, end - 1, b""


def _huge_details(data: bytes) -> Iterator[_Cut]:
    """An object or a list as `detail` is stored as text anyway."""
    # No other thread runs during one search, so a body that has none is searched in stretches.
    if not any(b'"detail"' in data[at : at + _KEPT + 8] for at in range(0, len(data), _KEPT)):
        return
    starts = chain((match.end() for match in _DETAIL.finditer(data)), [len(data)])
    for start, following in pairwise(starts):
        if following - start > HUGE:
            end = _end_of_brackets(data, start, following)
            if end - start > HUGE:
                text = data[start : start + _KEPT].decode(errors="ignore")
                yield start, end, json.dumps(text).encode()


def _end_of_brackets(data: bytes, start: int, stop: int) -> int:
    """Where the bracket at `start` is closed, or `start` if that is not before `stop`."""
    depth = 0
    for match in _TO_BRACKET.finditer(data, start, stop):
        depth += 1 if match[1] else -1
        if depth == 0:
            return match.end() if data[match.end() - 1] in b"]}" else start
    return start
