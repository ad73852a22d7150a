"""The router that every `/v1` resource uses."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.convertors import Convertor, register_url_convertor
from starlette.types import Message

from nextprobe.api.bodies import SMALL, parse
from nextprobe.api.calls import Call
from nextprobe.api.documents import plain_document
from nextprobe.api.signatures import read_signature
from nextprobe.problems import InvalidInput, quoted

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_PARSED_SIZE = 4  # The text, its values and the model take about so many times the text's size.


class _Encoded(Convertor[str]):
    """`{id:encoded}`: one segment of a path that the gate has left percent-encoded."""

    regex = "[^/]+"

    def convert(self, value: str) -> str:
        return unquote(value, errors="surrogateescape")

    def to_string(self, value: str) -> str:
        return quote(value, safe="")


register_url_convertor("encoded", _Encoded())


class _Route(APIRoute):
    """Reads a declared body within the limits, and lets no write drop a misspelled option."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        if self.methods == {"GET"}:
            return handle
        signature = read_signature(self.endpoint, self.path_format)
        options = signature.options
        # An endpoint that takes only a call and options can skip FastAPI when none are sent.
        takes_no_more = signature.body is None and "{" not in self.path_format
        defaults = signature.query() if signature.query and takes_no_more else None

        async def handle_write(request: Request) -> Response:
            if request.scope["query_string"] and (unknown := set(request.query_params) - options):
                known = ", ".join(sorted(options)) or "none"
                raise InvalidInput(
                    f"{quoted(min(unknown))}: unknown option; this route has {known}"
                )
            if defaults and signature.role_check and not request.scope["query_string"]:
                response: Response = await self.endpoint(
                    await signature.role_check(request), defaults
                )
                return response
            if signature.body is None or signature.role_check is None:
                return await handle(request)
            call = await signature.role_check(request)
            document = await _read_document(call, signature.body)
            # A long poll keeps its document for minutes. So it waits outside `call.body()`, which
            # admits few at once, and counts only against its key's share of memory.
            size = len(document) * _PARSED_SIZE if len(document) > SMALL else 0
            with request.app.state.intake.holding(call.caller.name, size):
                return await handle(_with_json_body(request, document))

        return handle_write


class PolledRoute(APIRoute):
    """For an endpoint that takes a call and a query model, and returns its own response.

    FastAPI's general way to fill in arguments takes longer than all the rest of such a request.
    It still writes the OpenAPI document, and words the errors.
    """

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        signature = read_signature(self.endpoint, self.path_format)
        check_role, model = signature.role_check, signature.query
        assert check_role and model

        async def handle_quickly(request: Request) -> Response:
            try:
                parsed = model.model_validate(dict(request.query_params))
            except ValidationError:
                return await handle(request)
            response: Response = await self.endpoint(await check_role(request), parsed)
            return response

        return handle_quickly


def make_router(tag: str, prefix: str = "/v1") -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=_Route,
        generate_unique_id_function=lambda route: route.name,
    )


async def _read_document(call: Call, model: TypeAdapter[Any]) -> bytes:
    async with call.body() as data:
        return await parse(data, partial(plain_document, model, call.service.settings))


def _with_json_body(request: Request, body: bytes) -> Request:
    """The request as if it had been sent with this body, and with JSON's `Content-Type`."""
    scope, unread = request.scope, [{"type": "http.request", "body": body}]
    others = (header for header in scope["headers"] if header[0] != b"content-type")
    scope["headers"] = [(b"content-type", b"application/json"), *others]

    async def receive() -> Message:
        return unread.pop() if unread else await request.receive()

    return Request(scope, receive)
