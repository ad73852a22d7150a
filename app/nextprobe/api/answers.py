"""Bounds the memory of large answers that their clients are slow to read."""

import asyncio

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nextprobe.api.bodies import PIECE
from nextprobe.api.problems import refusal
from nextprobe.api.shares import Shares
from nextprobe.problems import Unavailable

_MOST_UNSENT = 128 * 2**20
# A download has no stated length. It is made as it is sent, and holds about this much meanwhile.
_DOWNLOAD = 4 * 2**20


class _NoRoom(Exception):
    """Deliberately no `Problem`: FastAPI would handle that by starting a second answer."""


class Answers:
    """Sends a large answer in pieces, each with a timeout.

    Handed all of it at once, Uvicorn would keep it for as long as the client does not read.
    """

    def __init__(self, app: ASGIApp, timeout: float) -> None:
        self._app, self._timeout = app, timeout
        self._unsent = Shares(_MOST_UNSENT)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        key = scope["caller"].name if "caller" in scope else None
        is_large, counted = False, 0

        async def send_in_pieces(message: Message) -> None:
            nonlocal is_large, counted
            if message["type"] == "http.response.start":
                size = _size(message)
                if (is_large := size > PIECE) and key is not None:
                    if self._unsent.take(key, size):
                        counted = size
                    elif scope["method"] == "GET":  # A write has committed, so is answered.
                        raise _NoRoom
            elif is_large:
                return await self._send_body(message, send)
            return await send(message)

        try:
            await self._app(scope, receive, send_in_pieces)
        except _NoRoom:
            detail = "too many large answers are still being read; send this request again"
            await refusal(Unavailable(detail, type="too-many-bytes"))(scope, receive, send)
        finally:
            if key is not None and counted:
                self._unsent.give_back(key, counted)

    async def _send_body(self, message: Message, send: Send) -> None:
        body, has_more = message.get("body", b""), message.get("more_body", False)
        for start in range(0, len(body) or 1, PIECE):
            end = start + PIECE
            piece = {"body": body[start:end], "more_body": has_more or end < len(body)}
            try:
                async with asyncio.timeout(self._timeout):
                    await send({**message, **piece})
            except TimeoutError:
                raise ClientDisconnect from None


def _size(start: Message) -> int:
    length = dict(start["headers"]).get(b"content-length")
    if length is None:
        return _DOWNLOAD if start["status"] == 200 else 0
    return min(int(length), _MOST_UNSENT)
