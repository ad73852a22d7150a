"""One request to the service: its retries, and the translation of what can go wrong."""

import ipaddress
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from nextprobe.client._deadline import time_limit
from nextprobe.client._errors import NextprobeError, ServiceUnavailable, rejection
from nextprobe.client._retries import Failure, Repeat
from nextprobe.client._wire import encode_json, encode_query
from nextprobe.schemas.common import Page, ProblemDocument

Model = TypeVar("Model", bound=BaseModel)

_PROBLEM = "application/problem+json"
_PAGE_SIZE = 1000
_CONNECT_TIMEOUT = 5.0
# It does not quote the values, which can hold a password.
_ODD_PROXY = (
    "the proxy settings cannot be used; HTTP_PROXY, HTTPS_PROXY and ALL_PROXY should look like "
    "http://proxy.example.org:3128, and NO_PROXY like example.org,10.0.0.5"
)


class Http:
    def __init__(
        self,
        url: str,
        token: str | None,
        timeout: float,
        retries: int,
        verify: bool | ssl.SSLContext,
        transport: httpx.BaseTransport | None,
    ) -> None:
        base = _base_url(url)
        self.url = str(base).rstrip("/")
        self._timeout, self._retries = timeout, retries
        self._client = _open_client(base, _credentials(token), verify, transport)

    def close(self) -> None:
        self._client.close()

    def get(self, model: type[Model], path: str, **query: object) -> Model:
        return self.call(model, "GET", path, query=query)

    def page(self, model: type[Model], path: str, after: str | None, **query: object) -> Model:
        return self.get(model, path, limit=_PAGE_SIZE, after=after, **query)

    def items(self, model: type[Page[Model]], path: str, **query: object) -> Iterator[Model]:
        """Each page is fetched when the one before is used up."""
        page = self.page(model, path, None, **query)
        yield from page.items
        while page.next is not None:
            page = self.page(model, path, page.next, **query)
            yield from page.items

    def call(
        self,
        model: type[Model],
        method: str,
        path: str,
        body: object = None,
        *,
        query: Mapping[str, object] | None = None,
        repeat: Repeat = Repeat.ALWAYS,
        patience: float = 0.0,
    ) -> Model:
        content = self.send(method, path, body, query, repeat=repeat, patience=patience)
        try:
            return model.model_validate_json(content)
        except ValidationError:
            # Not chained: Pydantic's error quotes the answer, which can hold a token.
            raise ServiceUnavailable(f"the answer from {self.url} is not nextprobe's") from None

    def send(
        self,
        method: str,
        path: str,
        body: object = None,
        query: Mapping[str, object] | None = None,
        *,
        repeat: Repeat = Repeat.ALWAYS,
        patience: float = 0.0,
    ) -> bytes:
        """`patience` is in seconds, on top of the timeout."""
        request = self._request(method, path + encode_query(query or {}), body, patience)
        retries_so_far, may_have_arrived = 0, False
        while isinstance(answer := self._attempt(request, patience), Failure):
            may_have_arrived |= answer.may_have_arrived
            message = f"{self.url} is unavailable: {answer.cause}"
            if answer.forbids(repeat):
                raise ServiceUnavailable(
                    f"{message}; the request may have taken effect", type=answer.type
                )
            if retries_so_far >= self._retries or not answer.may_pass:
                raise ServiceUnavailable(message, type=answer.type)
            time.sleep(answer.delay(retries_so_far))
            retries_so_far += 1
        deleted_by_us = method == "DELETE" and answer.status_code == 404 and may_have_arrived
        if not (answer.is_success or deleted_by_us):
            raise rejection(answer.status_code, *_problem(answer))
        return answer.content

    def _request(self, method: str, target: str, body: object, patience: float) -> httpx.Request:
        headers, content = {}, body
        if not isinstance(content, bytes | None):
            headers, content = {"Content-Type": "application/json"}, encode_json(body)
        timeout = httpx.Timeout(
            self._timeout + patience, connect=min(self._timeout, _CONNECT_TIMEOUT)
        )
        try:
            return self._client.build_request(
                method, f"{self.url}/v1{target}", content=content, headers=headers, timeout=timeout
            )
        except httpx.InvalidURL:
            raise rejection(414, "the ids and options exceed 64 KiB; send fewer at once") from None

    def _attempt(self, request: httpx.Request, patience: float) -> httpx.Response | Failure:
        try:
            with time_limit(request, self._timeout + patience):
                response = self._client.send(request)
        except httpx.RequestError as error:
            return Failure.of_error(error)
        except (UnicodeError, OverflowError):  # A host or a port, and the URL's own were checked.
            raise NextprobeError(_ODD_PROXY) from None
        if response.is_success:
            return response
        return Failure.of_response(response, *_problem(response)) or response


class Resource:
    """A group of the client's methods."""

    _http: Http


def _problem(response: httpx.Response) -> tuple[str, str | None]:
    """The detail and the type. A proxy's error page is never repeated: it can echo the token."""
    if response.headers.get("content-type", "").startswith(_PROBLEM):
        with suppress(ValidationError):
            document = ProblemDocument.model_validate_json(response.content)
            return document.detail, document.type
    status = response.status_code
    phrase = httpx.codes.get_reason_phrase(status)
    return f"{status} {phrase}, from a proxy or a server that is not nextprobe", None


def _open_client(
    base: httpx.URL,
    headers: dict[bytes, bytes],
    verify: bool | ssl.SSLContext,
    transport: httpx.BaseTransport | None,
) -> httpx.Client:
    if base.scheme == "http":
        verify = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Spares loading the authorities.
    try:
        if transport is None and _is_loopback(base.host):
            # Not the environment's proxy, which cannot reach our loopback and would see the token.
            transport = httpx.HTTPTransport(verify=verify)
        return httpx.Client(headers=headers, verify=verify, transport=transport)
    except OSError as error:
        raise NextprobeError(f"cannot read SSL_CERT_FILE or SSL_CERT_DIR: {error}") from None
    except (httpx.InvalidURL, ValueError, ImportError):  # The last is for a SOCKS proxy.
        raise NextprobeError(_ODD_PROXY) from None


def _base_url(url: str) -> httpx.URL:
    """An error does not quote the URL, which can hold a password."""
    try:
        base = httpx.URL(url)
        base.raw_host.decode().encode("idna")  # What a name look-up would refuse.
    except (httpx.InvalidURL, UnicodeError):
        base = httpx.URL()
    if base.userinfo or base.query or base.fragment:
        raise NextprobeError("the URL may hold no password, query or fragment; give a token")
    if base.scheme not in ("http", "https") or not base.host or not 0 <= (base.port or 0) < 2**16:
        raise NextprobeError("the URL should look like https://nextprobe.example.org:8000")
    return base


def _credentials(token: str | None) -> dict[bytes, bytes]:
    if not (token := (token or "").strip()):
        return {}
    # HTTPX would refuse it later, in an error that quotes it.
    if not token.isprintable():
        raise NextprobeError("the token should be one line of printable text")
    return {b"Authorization": f"Bearer {token}".encode()}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
