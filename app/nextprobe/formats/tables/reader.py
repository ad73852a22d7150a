"""From a file's bytes to a table."""

from nextprobe.formats.limits import DEFAULT_LIMITS, Limits
from nextprobe.formats.tables.decoding import decode_file
from nextprobe.formats.tables.delimited import split_text
from nextprobe.formats.tables.header import Headings
from nextprobe.formats.tables.options import TableOptions
from nextprobe.formats.tables.table import Table, build_table
from nextprobe.formats.tables.workbook import is_workbook, read_workbook
from nextprobe.problems import InvalidInput

_NO_OPTIONS = TableOptions()


def read_table(
    data: bytes,
    headings: Headings,
    limits: Limits = DEFAULT_LIMITS,
    options: TableOptions = _NO_OPTIONS,
) -> Table:
    """The table in a CSV file or a workbook. `data` is not compressed."""
    if is_workbook(data):
        return build_table(read_workbook(data, headings, limits, options.sheet), limits)
    text, notes = decode_file(data, options.encoding)
    if not text or text.isspace():
        raise InvalidInput("the file is empty")
    return build_table(split_text(text, notes, headings, limits), limits)
