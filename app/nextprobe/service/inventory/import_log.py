"""What an import changed, for its answer and for the audit log."""

from typing import NamedTuple

import numpy as np

from nextprobe.scheduling.state.arms import Arms
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.schemas.components import Change
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.descriptions import details_document, settings_of
from nextprobe.service.inventory.import_columns import FIELDS, Extras
from nextprobe.storage.details import Details

_CHANGES_SHOWN = 100
_IDS_AUDITED = 20


class Written(NamedTuple):
    """Components as they now are. The fields that `extras` names are the ones that are new."""

    arms: Arms
    extras: Extras


def first_changes(fleet: Fleet, created: Written, updated: Written) -> list[Change]:
    changes: list[Change] = []
    for arms, extras in (created, updated):
        rows = np.arange(min(len(arms), _CHANGES_SHOWN - len(changes)))
        for row, document in enumerate(settings_of(fleet, arms.take(rows))):
            document |= details_document(Details(extras.labels[row], extras.expected_ports[row]))
            changes.append(
                Change(
                    id=document["id"],
                    action="create" if arms is created.arms else "update",
                    fields={name: document[name] for name in FIELDS if extras.names(name)[row]},
                )
            )
    return changes


def audit_import(
    write: Write,
    caller: Caller,
    created: Written,
    updated: Written,
    left: Arms,
    changes: list[Change],
) -> None:
    """One entry for each pool that components are written to, and for each that some leave."""
    for pool_id in {*created.arms.pool.tolist(), *updated.arms.pool.tolist()}:
        pool = write.fleet.pools_by_id[pool_id].name
        if len(changes) == 1:
            (change,) = changes
            write.audit(caller, f"component.{change.action}", pool, change.id, **change.fields)
            continue
        new, known = created.arms.pool == pool_id, updated.arms.pool == pool_id
        ids = [*created.arms.id[new][:_IDS_AUDITED], *updated.arms.id[known][:_IDS_AUDITED]]
        write.audit(
            caller,
            "components.import",
            pool,
            None,
            created=int(new.sum()),
            updated=int(known.sum()),
            updated_fields=[name for name in FIELDS if updated.extras.names(name)[known].any()],
            first_ids=ids[:_IDS_AUDITED],
        )
    for pool_id in set(left.pool.tolist()):
        ids, pool = left.id[left.pool == pool_id].tolist(), write.fleet.pools_by_id[pool_id].name
        detail = {"moved": len(ids), "first_ids": ids[:_IDS_AUDITED]}
        write.audit(caller, "components.move_out", pool, None, **detail)
