"""The router that every `/v1` resource uses."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.convertors import Convertor, register_url_convertor
from starlette.datastructures import Headers

from nextprobe.api.bodies import parse
from nextprobe.formats.transport import BadRecord, Limits, read_json_records
from nextprobe.problems import InvalidInput, quoted

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class _Encoded(Convertor[str]):
    """`{id:encoded}`: one segment of a path that the gate has left percent-encoded."""

    regex = "[^/]+"

    def convert(self, value: str) -> str:
        return unquote(value, errors="surrogateescape")

    def to_string(self, value: str) -> str:
        return quote(value, safe="")


register_url_convertor("encoded", _Encoded())


class _ReadRequest(Request):
    """Gives FastAPI an object that is already parsed, whatever `Content-Type` the caller sent."""

    def __init__(self, request: Request, document: object) -> None:
        super().__init__(request.scope, request.receive)
        self._document = document

    @property
    def headers(self) -> Headers:
        return Headers({"content-type": "application/json"})

    async def body(self) -> bytes:
        return b"{}"

    async def json(self) -> object:
        return self._document


class _Route(APIRoute):
    """Reads a declared body within the limits, and lets no write drop a misspelled option."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        if self.methods == {"GET"}:
            return handle
        options = {field.alias for field in self.dependant.query_params}

        async def handle_write(request: Request) -> Response:
            if request.scope["query_string"] and (unknown := set(request.query_params) - options):
                known = ", ".join(sorted(options)) or "none"
                raise InvalidInput(
                    f"{quoted(min(unknown))}: unknown option; this route has {known}"
                )
            if self.body_field is None:
                return await handle(request)
            state = request.app.state
            async with state.intake.body(request) as data:
                document = await parse(data, partial(_one_object, state.service.settings.limits))
                return await handle(_ReadRequest(request, document))

        return handle_write


class PolledRoute(APIRoute):
    """For an endpoint that takes a call and a query model, and returns its own response.

    FastAPI's general way to fill in arguments takes longer than all the rest of such a request.
    It still writes the OpenAPI document, and words the errors.
    """

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        (role_check,), (query,) = self.dependant.dependencies, self.dependant.query_params
        check: Any = role_check.call
        model: Any = query.field_info.annotation

        async def handle_quickly(request: Request) -> Response:
            try:
                parsed = model.model_validate(dict(request.query_params))
            except ValidationError:
                return await handle(request)
            response: Response = await self.endpoint(await check(request), parsed)
            return response

        return handle_quickly


def make_router(tag: str) -> APIRouter:
    return APIRouter(prefix="/v1", tags=[tag], route_class=_Route)


def _one_object(limits: Limits, data: bytes) -> object:
    if not data.strip():
        return {}
    records = read_json_records(data, limits, "one JSON object")
    if error := next((item.error for item in records.items if isinstance(item, BadRecord)), None):
        raise InvalidInput(f"body: {error}")
    if not records.single:
        raise InvalidInput("body: expected one JSON object, not a batch")
    return records.items[0]
