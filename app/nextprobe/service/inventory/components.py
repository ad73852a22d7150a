"""Creates, changes and deletes one component."""

from dataclasses import replace

from nextprobe.formats.inventory import Inventory
from nextprobe.problems import InvalidInput, quoted
from nextprobe.scheduling.state.changes import Changes
from nextprobe.schemas.components import ComponentSettings
from nextprobe.service.core.access import Caller
from nextprobe.service.core.write import Write
from nextprobe.service.inventory.import_columns import Import, columns_of
from nextprobe.service.inventory.imports import upsert
from nextprobe.storage import arms as stored_arms


def put_component(
    write: Write,
    caller: Caller,
    component_id: str,
    fields: ComponentSettings,
    *,
    pool: str | None,
    move: bool,
    create: bool,
) -> None:
    if not create:
        caller.component(write.fleet, component_id)
    if fields.get("id", component_id) != component_id:
        raise InvalidInput(f"id: {quoted(fields['id'])} is not the id in the path")
    inventory = Inventory("single", [{**fields, "id": component_id}])
    upsert(
        write, caller, Import(columns_of(inventory, write.settings.max_table_length), pool, move)
    )


def delete_component(write: Write, caller: Caller, component_id: str) -> None:
    """Its history, alerts and findings go with it."""
    row, pool = caller.component(write.fleet, component_id)
    usage, lapsed = write.fleet.usage[pool.id], int(write.fleet.arms.lapsed(row, write.now).sum())
    usage = replace(usage, expired_leases=usage.expired_leases + lapsed)
    write.save(Changes(arms=[stored_arms.deleted(row)], usage={pool.id: usage}))
    write.audit(caller, "component.delete", pool.name, component_id)
