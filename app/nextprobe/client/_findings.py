"""Findings, and what people do with them."""

from collections.abc import Iterator
from typing import Literal

from nextprobe.client._http import Resource
from nextprobe.client._wire import given, segment
from nextprobe.schemas.common import Page
from nextprobe.schemas.findings import Finding


class Findings(Resource):
    def findings(
        self,
        pool: str | None = None,
        *,
        component: str | None = None,
        status: Literal["open", "closed", "all"] = "open",
    ) -> Iterator[Finding]:
        """Findings, newest first."""
        wanted = given(pool=pool, component=component, status=status)
        return self._http.items(Page[Finding], "/findings", **wanted)

    def finding(self, id: int) -> Finding:
        """One finding: what was seen, and between which times the compromise started."""
        return self._http.get(Finding, f"/findings/{segment(id)}")

    def close_finding(
        self, id: int, *, note: str | None = None, accept_ports: bool = False, repaired: bool = True
    ) -> Finding:
        """Close a finding. `accept_ports` makes the ports that the scan found the expected ones."""
        closing = given(note=note, accept_ports=accept_ports, repaired=repaired)
        path = f"/findings/{segment(id)}/close"
        return self._http.call(Finding, "POST", path, closing)
