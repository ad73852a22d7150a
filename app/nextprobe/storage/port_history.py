"""What earlier port scans saw of a component, beyond its expected ports."""

import json
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nextprobe.formats.ports import PortSet, packed, unpacked
from nextprobe.storage.tables.sensors import port_history
from nextprobe.storage.transaction import Transaction, as_columns, as_rows


class PortHistory(NamedTuple):
    baseline: PortSet | None = None
    """The ports that scans had looked at when they set the expected ones.

    None if the expected ports speak for every port, as they do when a user gave them.
    """
    open_by_address: Mapping[str, str] = {}
    """The open ports of each IP address that the component was scanned at, newest last."""


def load(db: Transaction, keys: Iterable[int]) -> dict[int, PortHistory]:
    rows = db.look_up(
        "component",
        as_rows(keys),
        "SELECT h.component, h.baseline, h.open_by_address FROM given CROSS JOIN port_history h"
        " WHERE h.component = given.component",
    )
    return {
        key: PortHistory(unpacked(baseline) if baseline else None, json.loads(ports))
        for key, baseline, ports in rows
    }


def save(db: Transaction, histories: Mapping[int, PortHistory]) -> None:
    if histories:
        forget(db, histories)
        rows = (
            (key, None if baseline is None else packed(baseline), json.dumps(ports))
            for key, (baseline, ports) in histories.items()
        )
        db.insert(port_history, as_columns(("component", *PortHistory._fields), rows))


def forget(db: Transaction, keys: Iterable[int]) -> None:
    """Call it when a user sets the expected ports, so that they hold for every port."""
    db.run_many("DELETE FROM port_history WHERE component = ?", as_rows(load(db, keys)))
