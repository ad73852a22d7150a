"""The service collects cycles rarely, so a body that is caught in one stays in memory for long."""

import gc
import json

import pytest

from nextprobe.units import format_time
from tests.formats.sensors import builders
from tests.support.api import START

HOSTS = [f"10.0.{number // 200}.{number % 200}" for number in range(600)]
NOW = format_time(START)


@pytest.mark.parametrize(
    ("path", "head", "line_of"),
    [
        ("components", "id,cost,team\n", "{},2,red".format),
        ("components", "[web]\n", "{} ansible_user=root".format),
        ("components", "web:\n  hosts:\n", "    {}:".format),
        ("observations", "host,result,time\n", f"{{}},clean,{NOW}".format),
        ("observations", "", lambda host: json.dumps({"component": host, "state": 0, "ts": NOW})),
        ("ingest/nuclei", "", lambda host: json.dumps(builders.nuclei(ip=host, timestamp=NOW))),
        ("ingest/suricata", "", lambda h: json.dumps(builders.suricata(dest_ip=h, timestamp=NOW))),
    ],
    ids=["csv", "ini", "yaml", "results", "reports", "nuclei", "suricata"],
)
def test_a_body_is_freed_without_a_collection(sqlite_api, path, head, line_of):
    def send(hosts):
        body = head + "".join(f"{line_of(host)}\n" for host in hosts)
        receipt = sqlite_api.http.post(f"/v1/{path}", content=body).raise_for_status().json()
        assert sum(receipt.get(name, 0) for name in ("accepted", "updated")) == len(hosts)

    sqlite_api.add(*HOSTS)
    send(HOSTS[:2])  # The first request of a kind loads modules, which leaves cycles.
    gc.collect()
    gc.disable()
    try:
        send(HOSTS[2:])
        gc.set_debug(gc.DEBUG_SAVEALL)  # What is collected then goes to `gc.garbage`.
        gc.collect()
        largest = max((len(gc.get_referents(each)) for each in gc.garbage), default=0)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()
    assert largest < len(HOSTS) / 2
