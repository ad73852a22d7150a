"""A browser tab on the dashboard, and a pool to look at."""

import json
import time
from urllib.parse import quote
from uuid import uuid4

from tests.support.ports import wait_until

PATIENCE = 60_000
DAY = 86_400
# So that no test meets the end of a slot.
SLOT = 366 * DAY


def encoded(name):
    return quote(name, safe="")


class Pool:
    def __init__(self, server, name):
        self.server, self.name = server, name
        self.call("PUT", f"pools/{encoded(name)}", {"slot": SLOT, "budget": 2})

    def call(self, method, path, body=None, **query):
        response = self.server.http.request(method, f"/v1/{path}", json=body, params=query or None)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def key(self, role):
        request = {"name": f"{role}-{uuid4()}", "role": role, "pools": [self.name]}
        return self.call("POST", "keys", request)["token"]

    def set(self, **settings):
        return self.call("PATCH", f"pools/{encoded(self.name)}", settings)

    def add(self, name, **fields):
        """Returns its id, which is unique across pools."""
        component = f"{name}.{self.name}"
        self.call("POST", "components", [{"id": component, **fields}], pool=self.name)
        return component

    def report(self, component, state="healthy", slots_ago=0, **fields):
        report = {"component": component, "state": state, **fields}
        self.call("POST", "observations", {"observed_at": time.time() - slots_ago * SLOT, **report})

    def alert(self, host, rule):
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        alert = {"time": now, "rule": rule, "priority": "Critical", "hostname": host}
        self.call("POST", "ingest/falco", alert, pool=self.name)

    def component(self, component):
        return self.call("GET", f"components/{encoded(component)}")


class Visit:
    """Notes script errors, CSP violations and requests to other sites as `faults`."""

    def __init__(self, page, url):
        self.page, self.url = page, url
        self.faults, self.requests = [], []
        page.set_default_timeout(PATIENCE)
        page.clock.install()
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", self._note_message)
        page.on("request", self._note_request)

    def with_key(self, key):
        self.page.add_init_script(f"sessionStorage.setItem('nextprobe.key', {json.dumps(key)})")
        return self

    def open(self, route="/"):
        self.page.goto(f"{self.url}/#{route}")
        return self.page

    def open_component(self, component):
        return self.open(f"/components/{encoded(component)}")

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def tile(self, label):
        return self.page.locator(".tile").filter(has=self.page.get_by_text(label, exact=True))

    def press(self, label):
        """A button, of the dialog if one is open."""
        dialog = self.page.get_by_role("dialog")
        within = dialog if dialog.count() else self.page
        within.get_by_role("button", name=label, exact=True).click()

    def let_time_pass_until(self, locator):
        """Move the page's clock, so that it refreshes without the wait."""

        def has_appeared():
            self.page.clock.fast_forward(2_000)
            return locator.count()

        wait_until(has_appeared, str(locator))

    def _note_message(self, message):
        # The browser logs every refused or failed API call, and some tests bring those about.
        is_call = "Failed to load resource" in message.text and "/v1/" in message.location["url"]
        if message.type in ("error", "warning") and not is_call:
            self.faults.append(message.text)

    def _note_request(self, request):
        self.requests.append(request.url)
        if not request.url.startswith((f"{self.url}/", "data:")):
            self.faults.append(f"a request to {request.url}")
