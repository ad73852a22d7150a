"""Several server processes on one database."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.support.servers import ServerProcess


def test_replicas_start_together_share_the_budget_and_agree(database_url):
    with ExitStack() as stack:
        replicas = [stack.enter_context(ServerProcess(database_url).launch()) for _ in range(3)]
        first, *_ = [replica.wait_until_serving() for replica in replicas]
        first.http.put("/v1/pools/default", json={"slot": "366d", "budget": 40}).raise_for_status()
        first.http.post("/v1/components", json=[{"id": str(n), "cost": n} for n in range(100)])

        def probe(number):
            http = replicas[number % 3].http
            items = http.post("/v1/leases", json={"count": 3}).raise_for_status().json()["items"]
            reports = [{"component": i["component"], "state": number % 2} for i in items[:2]]
            replicas[number % 2].http.post("/v1/observations", json=reports).raise_for_status()
            return [item["component"] for item in items]

        with ThreadPoolExecutor(9) as threads:
            leased = [name for grant in threads.map(probe, range(27)) for name in grant]
        assert len(leased) == len(set(leased)) == 40

        time.sleep(1)  # the promised bound
        query = {"k": 100, "at": time.time() + 3 * 366 * 86400}
        schedules = [replica.http.get("/v1/schedule", params=query).json() for replica in replicas]
        assert schedules[0] == schedules[1] == schedules[2]
        assert {item["reason"] for item in schedules[0]["items"]} == {"new", "index"}
