"""A blocking HTTP client for an application in this process."""

from contextlib import contextmanager

import httpx
from anyio.from_thread import start_blocking_portal


@contextmanager
def connected(app, headers=None, peer="127.0.0.1"):
    """All its requests share one event loop, as in a server."""
    with (
        start_blocking_portal() as portal,
        httpx.Client(
            transport=_Transport(portal, httpx.ASGITransport(app, client=(peer, 50000))),
            base_url="http://127.0.0.1",
            headers=headers,
            follow_redirects=True,
        ) as client,
    ):
        yield client


class _Transport(httpx.BaseTransport):
    """It crosses between threads once for a request. Starlette's test client does eight times."""

    def __init__(self, portal, inner):
        self._portal, self._inner = portal, inner

    def handle_request(self, request):
        request.read()
        return self._portal.call(self._exchange, request)

    async def _exchange(self, request):
        answer = await self._inner.handle_async_request(request)
        body = httpx.ByteStream(b"".join([part async for part in answer.stream]))
        return httpx.Response(answer.status_code, headers=answer.headers, stream=body)
