"""Each release's client, with `program.py` as it was then, against today's server."""

import subprocess
import sys
import time

from tests.support.api import Clock
from tests.support.sensors import alert, ingest


def use_what_was_added_since(api):
    """Leaves new fields and new values in every kind of answer."""
    monthly = {"start": "22:00", "end": "06:00", "days": ["last sunday"]}
    api.pool("new", slot="366d", budget=5, max_running=1, blackouts=[monthly])
    api.pool("new", sensitivity=0.8, repair_success=0.7, close_when_clear=True, alerts="always")
    api.add("light", "cleared", "accepted", "seen", "flagged", pool="new", effort=0.5)
    api.add("heavy", pool="new", effort=50, aliases=["heavy.example"], max_interval="1h")
    api.add("retired", pool="new", retired=True)
    api.key("analyst")
    for name in ("cleared", "accepted", "seen"):
        api.report(name, "abnormal", indicators=["port:4444/tcp"], observed_at=api.clock.now - 60)
    api.report("cleared")
    findings = {each["component"]: each["id"] for each in api.get("/v1/findings")["items"]}
    api.post(f"/v1/findings/{findings['accepted']}/close", {"resolution": "accepted"})
    api.post(f"/v1/findings/{findings['seen']}/acknowledge", {})
    ingest(api, "falco", alert("flagged", api.clock.now))
    api.lease(pool="new")


def test_a_program_for_the_released_client_still_runs(release, server, make_api):
    clock = Clock()
    clock.now = time.time()
    use_what_was_added_since(make_api(server.database_url, clock))
    command = [sys.executable, release / "client.zip", server.url, server.token]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
