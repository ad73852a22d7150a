"""Everyday work after an import, to show where memory settles."""

import json
import time
from itertools import count

from benchmarks.results import Row
from benchmarks.workload import MOST_MEGABYTES, SLOT, K, Workload

_DASHBOARD = ("/v1/pools/default/summary", "/v1/components?search=77", "/v1/findings", "/metrics")


def soak_rows(workload: Workload, duration: float) -> list[Row]:
    workload.configure(slot=1, budget=1000)
    send, turns = workload.connection.send, count(1)
    send("GET", "/v1/plan")
    rows, reports, started = [], 0, time.monotonic()
    for share in (1 / 3, 2 / 3, 1):
        while time.monotonic() < started + share * duration:
            leases = json.loads(send("POST", "/v1/leases", {"count": 100, "wait": 1}))["items"]
            hits = workload.random.random(len(leases)) < 0.02
            if leases:
                workload.post_reports(
                    [
                        {"component": item["component"], "state": int(hit), "lease": item["lease"]}
                        for item, hit in zip(leases, hits, strict=True)
                    ]
                )
            reports += len(leases)
            send("GET", "/v1/schedule?k=100")
            if (turn := next(turns)) % 25 == 0:
                workload.post_alerts(10, time.time())
                send("GET", "/v1/plan" if turn % 500 == 0 else _DASHBOARD[turn // 25 % 4])
        work = f"After {share * duration:.0f} s of work, and {reports:,} leases with their reports"
        rows.append(Row(work, "MB", [workload.megabytes()], at_most=MOST_MEGABYTES))
    workload.configure(slot=SLOT, budget=K)
    return rows
