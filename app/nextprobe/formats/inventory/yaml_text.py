"""YAML in which every value stays text, so the host `no` is not False, and a tag means nothing."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from nextprobe.formats.limits import Limits
from nextprobe.problems import InvalidInput, TooLarge, quoted

_SNIFFED = 65_536
_KEY = re.compile(r"[\w.-]+:(?:\s+(?:#.*|\{\}|&\w+))?")
_MEMBER = re.compile(r"\s+[^\s,;]+:(?:\s.*)?|\s*- \S.*")


def is_yaml(text: str) -> bool:
    """Whether it opens with names that end in a colon and a member below them, or with a list."""
    for line in map(str.rstrip, text[:_SNIFFED].splitlines()):
        if line.lstrip()[:1] not in ("", "#") and line != "---" and not _KEY.fullmatch(line):
            return bool(_MEMBER.fullmatch(line))
    return False


def load_yaml(text: str, limits: Limits) -> Any:
    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    try:
        return _Builder(events, limits).document()
    except yaml.YAMLError as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        raise _invalid(mark, cause or "a control character") from None


class _Builder:
    """Makes values from the parser's events. PyYAML's own way takes 600 bytes for each."""

    def __init__(self, events: Iterator[Any], limits: Limits) -> None:
        self._events, self._limits = events, limits
        self._count = 0
        self._anchored: dict[str, tuple[Any, int]] = {}  # each value, and the count that it adds

    def document(self) -> Any:
        values: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if values:
                    raise _invalid(event.start_mark, "there is more than one document")
                values.append(self._value(event, depth=0))
        return values[0] if values else None

    def _value(self, event: Any, depth: int) -> Any:
        """A reference counts as all that it refers to: nested ones can stand for billions."""
        before, is_reference = self._count, isinstance(event, yaml.AliasEvent)
        if is_reference and event.anchor not in self._anchored:
            raise _invalid(event.start_mark, f"{quoted(event.anchor)} is not defined before it")
        value, size = self._anchored[event.anchor] if is_reference else (None, 1)
        self._count += size
        self._limits.require_parts(self._count, 2, "YAML values")
        if not is_reference:
            is_text = isinstance(event, yaml.ScalarEvent)
            value = event.value if is_text else self._collection(event, depth + 1)
            if event.anchor:
                self._anchored[event.anchor] = value, self._count - before
        return value

    def _collection(self, start: Any, depth: int) -> Any:
        if depth > self._limits.max_nesting:
            raise TooLarge(self._limits.too_deep())
        members = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            members.append(self._value(event, depth))
        if isinstance(start, yaml.SequenceStartEvent):
            return members
        if not all(isinstance(name, str) for name in members[::2]):
            raise _invalid(start.start_mark, "a name in this mapping is not text")
        return dict(zip(members[::2], members[1::2], strict=True))


def _invalid(mark: Any, cause: str) -> InvalidInput:
    return InvalidInput(f"{f'line {mark.line + 1}: ' if mark else ''}not valid YAML: {cause}")
