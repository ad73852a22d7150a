"""A limit on the whole of one attempt.

HTTPX limits each read and each write, so a server that sends a byte a second never times out.
Its `trace` extension shows each new network stream. Those get a `read` and a `write` that wait no
longer than the attempt has left.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import httpx

_WRITE_STEP = 65_536

# A connection outlives its request, so the deadline belongs to the thread that is using it.
_deadline: ContextVar[float] = ContextVar("deadline")


@contextmanager
def time_limit(request: httpx.Request, seconds: float) -> Iterator[None]:
    """Send the request inside the block."""
    request.extensions["trace"] = _limit_new_streams
    token = _deadline.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def _limit_new_streams(event: str, details: Mapping[str, Any]) -> None:
    if not event.endswith((".connect_tcp.complete", ".start_tls.complete")):
        return
    stream = details["return_value"]
    read, write = stream.read, stream.write

    def read_in_time(max_bytes: int, timeout: float | None = None) -> Any:
        return read(max_bytes, _time_left(timeout))

    def write_in_time(buffer: bytes, timeout: float | None = None) -> None:
        for start in range(0, len(buffer), _WRITE_STEP):
            write(buffer[start : start + _WRITE_STEP], _time_left(timeout))

    stream.read, stream.write = read_in_time, write_in_time


def _time_left(timeout: float | None) -> float | None:
    deadline = _deadline.get(None)
    if deadline is None:  # The transport is shared with another client.
        return timeout
    if (left := deadline - time.monotonic()) <= 0:
        raise httpx.TimeoutException("timed out")
    return left
