"""Limits on what a connection sends outside a request, where the gate cannot see it.

Uvicorn waits for a request's headers for ever, takes any amount of them, and goes on discarding
a refused body for as long as it trickles in. None of that needs a key.
"""

import asyncio
from typing import ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LARGEST_HEAD = 131_072
_MOST_HEADERS = 200
_MOST_UNFINISHED = 2048


def limited_protocol(timeout: float) -> type[asyncio.Protocol]:
    """For one server. `timeout` is how long a request's line and headers may take."""

    class Limited(HttpToolsProtocol):
        # The connections that owe us headers, oldest first.
        unfinished: ClassVar[dict["Limited", asyncio.TimerHandle]] = {}
        _head_bytes = 0

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._start_clock()

        def connection_lost(self, exc: Exception | None) -> None:
            self._stop_clock()
            super().connection_lost(exc)

        def data_received(self, data: bytes) -> None:
            self._head_bytes += len(data)
            super().data_received(data)
            if self._head_bytes > _LARGEST_HEAD:
                self.send_400_response(f"The headers are larger than {_LARGEST_HEAD:,} bytes.")
            elif self.cycle is None or self.cycle.response_complete:
                self._start_clock()

        def on_header(self, name: bytes, value: bytes) -> None:
            if len(self.headers) >= _MOST_HEADERS:
                raise ValueError("too many headers")  # The parser's caller answers 400.
            super().on_header(name, value)

        def on_headers_complete(self) -> None:
            self._head_bytes = 0
            self._stop_clock()
            super().on_headers_complete()

        def on_body(self, body: bytes) -> None:
            self._head_bytes = 0
            super().on_body(body)

        def _start_clock(self) -> None:
            if self not in self.unfinished:
                self.unfinished[self] = self.loop.call_later(timeout, self._hang_up)
            if len(self.unfinished) > _MOST_UNFINISHED:
                next(iter(self.unfinished))._hang_up()

        def _stop_clock(self) -> None:
            if timer := self.unfinished.pop(self, None):
                timer.cancel()

        def _hang_up(self) -> None:
            self._stop_clock()
            self.transport.abort()

    return Limited
