"""Asset lists as people have them, read into components. The bytes decide the format."""

from nextprobe.formats.inventory.export import EXPORT_HEADER, export_lines
from nextprobe.formats.inventory.json_hosts import is_strict
from nextprobe.formats.inventory.other_names import match_keys
from nextprobe.formats.inventory.reader import read_inventory
from nextprobe.formats.inventory.results import ColumnReading, Inventory, InventoryOptions
from nextprobe.formats.inventory.rows import split_labels

__all__ = [
    "EXPORT_HEADER",
    "ColumnReading",
    "Inventory",
    "InventoryOptions",
    "export_lines",
    "is_strict",
    "match_keys",
    "read_inventory",
    "split_labels",
]
