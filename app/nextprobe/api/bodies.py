"""Takes in request bodies, within the limits on size and on memory."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from nextprobe.api.memory import release_freed_memory
from nextprobe.formats.transport import Limits, inflate, is_gzip
from nextprobe.problems import InvalidInput, Unavailable

Parsed = TypeVar("Parsed")

# A smaller body is parsed sooner than it could be handed to a thread.
_SMALL = 16_384
# Parsed, a body takes many times its size, so few large ones are worked on at once.
_LARGE_AT_ONCE = 2
_HELD_BODIES = 4
_WORTH_RELEASING = 1_000_000
_LONGEST_WAIT = 30.0


class Intake:
    """Used from the event loop only."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._held_bytes = 0
        self._turns = asyncio.Semaphore(_LARGE_AT_ONCE)

    @asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[bytes]:
        """The body, decompressed. Do all the work on it inside the block."""
        data = await self._receive(request)
        size = len(data)
        try:
            if size > _SMALL or is_gzip(data):
                async with self._turn():
                    data = await run_in_threadpool(_inflate_fully, data, self._limits)
                    if len(data) > _SMALL:
                        yield data
                        return
            yield inflate(data, self._limits)
        finally:
            self._held_bytes -= size
            if len(data) > _WORTH_RELEASING:
                # A moment later, once the request's own objects are gone.
                asyncio.get_running_loop().call_later(0.01, release_freed_memory)

    async def _receive(self, request: Request) -> bytes:
        most = self._limits.max_body_bytes
        if int(request.headers.get("content-length", 0)) > most:
            raise self._limits.body_too_large()
        parts: list[bytes] = []
        size = 0
        try:
            async for part in request.stream():
                parts.append(part)
                size += len(part)
                self._held_bytes += len(part)
                if size > most:
                    raise self._limits.body_too_large()
                if size > _SMALL and self._held_bytes > _HELD_BODIES * most:
                    raise Unavailable("too many large bodies are in progress; send this one again")
        except BaseException:
            self._held_bytes -= size
            raise
        return b"".join(parts)

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        try:
            await asyncio.wait_for(self._turns.acquire(), _LONGEST_WAIT)
        except TimeoutError:
            raise Unavailable("too many large bodies are waiting; send this one again") from None
        try:
            yield
        finally:
            self._turns.release()


def _inflate_fully(data: bytes, limits: Limits) -> bytes:
    """Twice, for a file that was compressed before its sender compressed it."""
    data = inflate(inflate(data, limits), limits)
    if is_gzip(data):
        raise InvalidInput("the body is compressed more than twice")
    return data


async def parse(data: bytes, read: Callable[[bytes], Parsed]) -> Parsed:
    """Read a body without holding up other requests."""
    return read(data) if len(data) <= _SMALL else await run_in_threadpool(read, data)
