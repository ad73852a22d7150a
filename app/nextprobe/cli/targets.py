"""Addresses as lines of a scanner's target list, each of which names only its own component."""

from nextprobe.formats.addresses import endpoint, host_of


def target_of(address: str) -> str | None:
    """Like `host_of`, but a URL or a port is kept."""
    if (host := host_of(address)) is None:
        return None
    location = endpoint(address)
    if "://" in address or location.port is not None:
        return address
    return None if location.path else host
