"""Ten minutes of everyday work, to show that memory stays flat."""

import json
import time
from itertools import count

from benchmarks.results import print_table
from benchmarks.workload import Workload

_MINUTES = 10
_DASHBOARD = ("/v1/pools/default/summary", "/v1/components?search=77", "/v1/findings", "/metrics")


def print_soak(workload: Workload) -> None:
    workload.configure(slot=1, budget=1000)
    send, started, turns = workload.connection.send, time.monotonic(), count(1)
    megabytes, reports = [], 0
    for minute in range(1, _MINUTES + 1):
        while time.monotonic() < started + 60 * minute:
            leases = json.loads(send("POST", "/v1/leases", {"count": 100, "wait": 1}))["items"]
            hits = workload.random.random(len(leases)) < 0.02
            workload.post_reports(
                [
                    {"component": item["component"], "state": int(hit), "lease": item["lease"]}
                    for item, hit in zip(leases, hits, strict=True)
                ]
            )
            reports += len(leases)
            send("GET", "/v1/schedule?k=100")
            if (turn := next(turns)) % 25 == 0:
                send("GET", "/v1/plan" if turn % 500 == 0 else _DASHBOARD[turn // 25 % 4])
        megabytes.append(f"{workload.megabytes():.0f}")
    title = f"Soak at {workload.size:,} components: {reports:,} leased and reported"
    print_table(title, ["Minute", *map(str, range(1, _MINUTES + 1))], [["MB", *megabytes]])
