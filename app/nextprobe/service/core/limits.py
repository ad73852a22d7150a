"""Limits on a request that the settings define."""

from nextprobe.problems import InvalidInput, quoted
from nextprobe.settings import Settings


def require_within_k(field: str, probes: int, settings: Settings) -> None:
    if probes > settings.max_k:
        raise InvalidInput(f"{field}: {quoted(probes)} is over {settings.max_k} (NEXTPROBE_MAX_K)")
