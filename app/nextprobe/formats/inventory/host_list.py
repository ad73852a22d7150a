"""A list with one host a line and no header."""

import re

from nextprobe.formats.inventory.repeats import merge_repeats
from nextprobe.formats.inventory.results import Inventory, InventoryOptions
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables.table import Grid, trim
from nextprobe.problems import InvalidInput, quoted

_HOST = re.compile(r"(?:[\w*]|:[:0-9a-fA-F]|\[[^\]]*:)[^\s<>{}\"\x00-\x1f]*+")
_COMMENT = re.compile(r"(?:^|\s)#")


def read_host_list(grid: Grid, limits: Limits, options: InventoryOptions) -> Inventory:
    if options.columns:
        raise InvalidInput(f"map: no header has the column {quoted(min(options.columns))}")
    numbers: list[int] = []
    inventory = Inventory("hosts", [], notes=grid.notes, unit="line", numbers=numbers)
    for number, row in enumerate(grid.rows, grid.first_row_number):
        line = trim(row[0] if len(row) == 1 else " ".join(row))
        if "#" in line:
            line = _COMMENT.split(line, maxsplit=1)[0].rstrip()
        if not line:
            continue
        if not _HOST.fullmatch(line):
            raise InvalidInput(
                f"line {number}: {quoted(line)} is not one host, and no header names an id column "
                "(id, name, host, address, IP); add a header, or choose one with map=HEADER=id"
            )
        inventory.records.append({"id": line})
        numbers.append(number)
        if len(numbers) > limits.max_records:
            raise limits.too_many_records()
    if not numbers:
        raise InvalidInput("the file has no header and no hosts")
    first = quoted(inventory.records[0]["id"])
    inventory.notes.append(f"There is no header, so each line is a host, starting with {first}.")
    merge_repeats(inventory, must_agree=False)
    return inventory
