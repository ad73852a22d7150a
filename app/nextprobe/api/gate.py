"""Admits a request to the API, or refuses it before any of its body is read."""

import asyncio
import base64
from urllib.parse import quote

from starlette.types import ASGIApp, Receive, Scope, Send

from nextprobe.api.loopback import require_local
from nextprobe.api.problems import refusal
from nextprobe.problems import InvalidInput, Problem, Unauthorized, Unavailable
from nextprobe.service.admin import keys
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store

_GUARDED = ("/v1", "/metrics")


class Gate:
    """Leaves the caller in `scope["caller"]`."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store
        self._in_flight = 0
        self._syncing: asyncio.Future[None] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(_GUARDED):
            await self._app(scope, receive, send)
            return
        # Route on the path as it was sent, so that an id can hold a slash.
        scope["path"] = quote(scope["raw_path"], safe="/%")
        self._in_flight += 1
        try:
            scope["caller"] = await self._admit(scope)
        except Problem as problem:
            await refusal(problem)(scope, receive, send)
        else:
            await self._app(scope, receive, send)
        finally:
            self._in_flight -= 1

    async def _admit(self, scope: Scope) -> Caller:
        if self._in_flight > (most := self._store.settings.max_requests):
            raise Unavailable(
                f"{most} requests are in progress (NEXTPROBE_MAX_REQUESTS); try again"
            )
        caller = await self._identify(scope)
        if b"%00" in scope["query_string"]:
            raise InvalidInput("query: contains a NUL character")
        return caller

    async def _identify(self, scope: Scope) -> Caller:
        store, headers = self._store, dict(scope["headers"])
        token = _token(headers.get(b"authorization", b""))
        # Another replica may have made the first key, or revoked this one.
        if not store.is_fresh and (token or keys.is_open(store)):
            try:
                await self._sync()
            except Unavailable:
                # A key that was good may still learn from the metrics that the database is down.
                if scope["path"] != "/metrics":
                    raise
        if keys.is_open(store):
            require_local(scope, headers, store.settings.cors_origins)
            return keys.ANONYMOUS
        if not token:
            raise Unauthorized(
                "Authorization: send a key, as `Bearer TOKEN` or a Basic password",
                type="key-missing",
            )
        if caller := keys.identify(store, token):
            return caller
        await self._sync()
        if caller := keys.identify(store, token):
            return caller
        raise Unauthorized("Authorization: this key is unknown or revoked", type="key-invalid")

    async def _sync(self) -> None:
        """All requests that arrive meanwhile share one look at the database."""
        if self._syncing is None or self._syncing.done():
            self._syncing = asyncio.get_running_loop().run_in_executor(None, self._store.sync)
        await asyncio.shield(self._syncing)


def _token(authorization: bytes) -> bytes:
    scheme, _, credentials = authorization.strip().partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(credentials).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip() if scheme.lower() == b"bearer" else b""
