"""Records that stay in columns until they are asked for, as a dict for each takes much memory."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, overload

Record = dict[str, object]

_AT_ONCE = 500


class Rows(Sequence[Record]):
    """One dict a row, without its empty cells. A column may itself be `Rows`."""

    def __init__(self, columns: Mapping[str, Sequence[Any]]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @overload
    def __getitem__(self, index: int) -> Record: ...

    @overload
    def __getitem__(self, index: slice) -> list[Record]: ...

    def __getitem__(self, index: int | slice) -> Record | list[Record]:
        if isinstance(index, int):
            return self[index : index + 1 or None][0]
        rows: list[Record] = [{} for _ in range(len(self))[index]]
        for name, column in self.columns.items():
            values = column[index]
            if isinstance(column, Rows):
                values = [value or "" for value in values]
            elif values.count("") == len(values):
                continue
            for row, value in zip(rows, values, strict=True):
                if value != "":
                    row[name] = value
        return rows

    def __iter__(self) -> Iterator[Record]:
        for start in range(0, len(self), _AT_ONCE):
            yield from self[start : start + _AT_ONCE]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


def split_labels(records: Sequence[Record]) -> tuple[Sequence[Record], Mapping[str, Sequence[str]]]:
    """The records without their labels, and those as columns. Only a table's can be split."""
    if isinstance(records, Rows) and isinstance(labels := records.columns.get("labels"), Rows):
        others = {name: column for name, column in records.columns.items() if name != "labels"}
        return Rows(others), labels.columns
    return records, {}


def values_of(records: Sequence[Record], field: str) -> Sequence[Any]:
    """Each record's value of a field, or an empty text."""
    if isinstance(records, Rows):
        return records.columns.get(field) or [""] * len(records)
    return [record.get(field, "") for record in records]
