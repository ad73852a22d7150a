"""Tables as people save them: CSV in any encoding and with any separator, and workbooks.

`read_table` finds the header, drops titles, blank rows and totals, and gives columns of text.
What the columns mean is the caller's business.
"""

from nextprobe.formats.tables.header import Headings, header_key
from nextprobe.formats.tables.numbers import NumberReader
from nextprobe.formats.tables.options import TableOptions
from nextprobe.formats.tables.reader import read_table
from nextprobe.formats.tables.table import Table
from nextprobe.formats.tables.workbook import is_workbook

__all__ = [
    "Headings",
    "NumberReader",
    "Table",
    "TableOptions",
    "header_key",
    "is_workbook",
    "read_table",
]
