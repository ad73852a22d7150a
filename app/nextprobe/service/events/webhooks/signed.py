"""POSTs events as JSON, signed by the Standard Webhooks specification."""

import asyncio
import base64
import secrets
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache

import httpx
import standardwebhooks

from nextprobe.schemas.events import Event
from nextprobe.service.events.webhooks.causes import cause_in, cause_of_status, cause_of_timeout
from nextprobe.service.events.webhooks.outcomes import Failure
from nextprobe.settings import Settings

# No event is begun after this, so progress is stored, and a deletion noticed, about so often.
_ROUND_SECONDS = 1.0
_LONGEST_REPLY_BYTES, _LONGEST_REPLY_SECONDS = 16_384, 0.25
_DOWN = (429, 502, 503, 504)


def new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


def post_events(
    url: str, secret: str, events: Sequence[Event], settings: Settings
) -> tuple[int, Failure | None]:
    """In order, until one fails or the round is over. Returns how many were delivered."""

    async def post_each() -> tuple[int, Failure | None]:
        proxy = settings.webhook_proxy.get_secret_value() if settings.webhook_proxy else None
        # Unlike a client, a transport follows no redirect, logs no URL and reads no proxy variable.
        async with httpx.AsyncHTTPTransport(verify=_authorities(), proxy=proxy) as transport:
            ends_at = time.monotonic() + _ROUND_SECONDS
            for done, event in enumerate(events):
                if done and time.monotonic() > ends_at:
                    return done, None
                request = _request(httpx.URL(url), secret, event)
                if failure := await _post(transport, request, settings.webhook_timeout):
                    return done, failure
        return len(events), None

    return asyncio.run(post_each())


@cache
def _authorities() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _request(url: httpx.URL, secret: str, event: Event) -> httpx.Request:
    body, now = event.model_dump_json(), datetime.now(UTC)
    # With the time in it, since a database that was restored from a backup uses its ids again.
    message_id = f"evt_{event.id}_{round(event.at.timestamp() * 1000)}"
    headers = {
        "content-type": "application/json",
        "user-agent": "nextprobe",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": standardwebhooks.Webhook(secret).sign(message_id, now, body),
    }
    request = httpx.Request("POST", url.copy_with(userinfo=b""), headers=headers, content=body)
    if url.userinfo:
        return next(httpx.BasicAuth(url.username, url.password).auth_flow(request))
    return request


async def _post(
    transport: httpx.AsyncHTTPTransport, request: httpx.Request, timeout: float
) -> Failure | None:
    try:
        async with asyncio.timeout(timeout):
            reply = await transport.handle_async_request(request)
    except TimeoutError:
        return Failure(cause_of_timeout(timeout), is_down=False)
    except (httpx.HTTPError, OSError) as error:
        is_down = isinstance(error, httpx.ConnectError | httpx.ProxyError)
        return Failure(cause_in(_with_causes(error)) or "the connection failed", is_down)
    await _discard(reply)
    if reply.is_success:
        return None
    wait = reply.headers.get("retry-after", "")[:9]
    retry_after = int(wait) if wait.isdecimal() else 0
    return Failure(cause_of_status(reply.status_code), reply.status_code in _DOWN, retry_after)


async def _discard(reply: httpx.Response) -> None:
    """The status is all that counts. A short body is read so that the connection can be kept."""
    with suppress(TimeoutError, httpx.HTTPError, OSError):
        async with asyncio.timeout(_LONGEST_REPLY_SECONDS):
            async for _ in reply.aiter_raw():
                if reply.num_bytes_downloaded > _LONGEST_REPLY_BYTES:
                    break
    await reply.aclose()


def _with_causes(error: BaseException | None) -> str:
    if error is None:
        return ""
    return f"{error!r} {_with_causes(error.__cause__ or error.__context__)}"
