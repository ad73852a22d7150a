"""Bytes in, records out: sensor output, inventories and CSV."""
