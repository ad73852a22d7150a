"""What load balancers and Prometheus ask."""

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from nextprobe.api.calls import Viewer
from nextprobe.api.routing import make_router
from nextprobe.problems import Unavailable

router = make_router("operations", prefix="")


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is alive. It says nothing of the database."""
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"description": "Stopping, or the database is away."}})
async def readyz(request: Request) -> dict[str, str]:
    """The database answers, and this replica has caught up with it."""
    service = request.app.state.service
    if service.stopping.is_set():
        raise Unavailable("the service is stopping")
    await request.app.state.sync()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(call: Viewer) -> Response:
    """Prometheus metrics of the pools that the key may use."""
    text = await call.read(call.request.app.state.metrics.render)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
