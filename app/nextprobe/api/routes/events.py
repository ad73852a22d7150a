"""The feed of events."""

from nextprobe.api.routing import make_router

router = make_router("events")
