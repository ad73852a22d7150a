"""The hosts that answered an Nmap scan."""

from nextprobe.formats.inventory.repeats import merge_repeats
from nextprobe.formats.inventory.results import Inventory
from nextprobe.formats.inventory.rows import Record
from nextprobe.formats.limits import Limits
from nextprobe.formats.nmap_xml import NmapHost, read_nmap_runs
from nextprobe.problems import InvalidInput


def read_discovery_scan(data: bytes, limits: Limits) -> Inventory:
    runs = read_nmap_runs(data, limits)
    if not all(run.finished for run in runs):
        raise InvalidInput("the Nmap scan did not finish, or its file is cut short or damaged")
    hosts = [host for run in runs for host in run.hosts]
    numbers = [number for number, host in enumerate(hosts, 1) if host.ip and host.answered]
    records = [_component(hosts[number - 1]) for number in numbers]
    inventory = Inventory("nmap", records, unit="host", numbers=numbers)
    if silent := len(hosts) - len(records):
        inventory.notes.append(f"Hosts that did not answer were left out: {silent:,}.")
    return merge_repeats(inventory, must_agree=False)


def _component(host: NmapHost) -> Record:
    """Open ports are not taken: importing a scan again would accept a new one unseen."""
    record: Record = {"id": host.names.get("user") or host.ip, "address": host.ip}
    labels = {"hostname": host.names.get("PTR"), "mac_address": host.addresses.get("mac")}
    if any(labels.values()):
        record["labels"] = {name: value for name, value in labels.items() if value}
    return record
