"""The CSV export, which imports again to the same components."""

from collections.abc import Iterable, Iterator, Mapping

from nextprobe.formats.csv_output import csv_lines

EXPORT_HEADER = (
    "id",
    "pool",
    "address",
    "cost",
    "profile",
    "group",
    "labels",
    "max_interval",
    "paused",
    "expected_ports",
    "aliases",
    "effort",
    "retired",
)
# Files that earlier releases exported end at `expected_ports`.
EXPORT_HEADERS = (EXPORT_HEADER, EXPORT_HEADER[: EXPORT_HEADER.index("aliases")])


def export_lines(records: Iterable[Mapping[str, object]]) -> Iterator[str]:
    """Components in the API's shape, as lines of CSV. A missing or null field is an empty cell."""
    return csv_lines(EXPORT_HEADER, (map(record.get, EXPORT_HEADER) for record in records))
