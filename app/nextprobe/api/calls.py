"""What a route is given: the service, and a caller who has the role that it needs."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Annotated, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from nextprobe.api.shares import Turns
from nextprobe.problems import Forbidden
from nextprobe.service.core.access import Caller
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.service.runtime import Service
from nextprobe.vocabulary import Role

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# For each role that a route can need, the roles of the keys that have it.
_HOLDERS: dict[Role, tuple[Role, ...]] = {
    "viewer": ("viewer", "analyst", "admin"),
    "sensor": ("sensor", "admin"),
    "analyst": ("analyst", "admin"),
    "admin": ("admin",),
}


def read_turns() -> Turns:
    """At most 32 reads run at once: 12 for one key, and of those 4 for one use case.

    A read can take much memory, and the pool's 40 threads must also parse request bodies.
    """
    return Turns("reads", 32, 12, 4, longest_wait=20.0)


class Call:
    """Runs use cases off the event loop: reads on any thread, writes on the writer's."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.caller: Caller = request.scope["caller"]
        self.service: Service = request.app.state.service
        self.store = self.service.store

    def time(self, at: float | None = None) -> float:
        return self.store.clock() if at is None else at

    def body(self, may_be_cut: bool = False) -> AbstractAsyncContextManager[bytes]:
        """For a route that reads its own body. See `inflate` for `may_be_cut`."""
        intake = self.request.app.state.intake
        body: AbstractAsyncContextManager[bytes] = intake.body(self.request, may_be_cut)
        return body

    async def read(
        self,
        use_case: Callable[Concatenate[Store, Caller, Arguments], Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        async with self.request.app.state.reads.turn(self.caller.name, use_case.__qualname__):
            return await run_in_threadpool(use_case, self.store, self.caller, *args, **kwargs)

    async def write(
        self,
        use_case: Callable[Concatenate[Write, Caller, Arguments], Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        done = self.service.writer.submit(lambda w: use_case(w, self.caller, *args, **kwargs))
        return await asyncio.wrap_future(done)


class RoleCheck:
    """The OpenAPI document reads `role` from here."""

    def __init__(self, role: Role | None) -> None:
        self.role = role

    async def __call__(self, request: Request) -> Call:
        call = Call(request)
        if self.role and call.caller.role not in _HOLDERS[self.role]:
            raise Forbidden(f"role: this needs {self.role}, and the key has {call.caller.role}")
        return call


AnyKey = Annotated[Call, Depends(RoleCheck(None))]
Viewer = Annotated[Call, Depends(RoleCheck("viewer"))]
Sensor = Annotated[Call, Depends(RoleCheck("sensor"))]
Analyst = Annotated[Call, Depends(RoleCheck("analyst"))]
Admin = Annotated[Call, Depends(RoleCheck("admin"))]
