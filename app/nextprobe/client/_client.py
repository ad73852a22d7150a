"""The class that joins the groups of methods to one connection."""

import ssl
from typing import Self

import httpx

from nextprobe.client._components import Components
from nextprobe.client._findings import Findings
from nextprobe.client._http import Http
from nextprobe.client._oversight import Oversight
from nextprobe.client._pools import Pools
from nextprobe.client._probing import Probing
from nextprobe.client._webhooks import Webhooks


class Client(Probing, Pools, Components, Findings, Oversight, Webhooks):
    """A connection to a nextprobe service. Threads can share one.

    `timeout` is in seconds, for each attempt. `retries` is how many attempts follow the first.
    `verify` takes an `ssl.SSLContext` for a private authority or a client certificate.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        token: str | None = None,
        *,
        timeout: float = 60.0,
        retries: int = 4,
        verify: bool | ssl.SSLContext = True,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = Http(url, token, timeout, retries, verify, transport)

    def close(self) -> None:
        """Close the connections. A `with` block does this at its end."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._http.url!r})"
