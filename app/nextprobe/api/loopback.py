"""With no key, the service answers this machine's programs, and not the pages in its browser."""

from collections.abc import Collection, Mapping
from ipaddress import ip_address

from starlette.types import Scope

from nextprobe.formats.addresses import match_key
from nextprobe.problems import Forbidden

_REMEDY = "no key is configured, so only this machine may call; set NEXTPROBE_ADMIN_TOKEN"


def is_loopback(host: str) -> bool:
    key = match_key(host)
    try:
        return key == "localhost" or ip_address(key).is_loopback
    except ValueError:
        return False


def require_local(scope: Scope, headers: Mapping[bytes, bytes], trusted: Collection[str]) -> None:
    if not is_loopback((scope.get("client") or ("",))[0]):
        raise Forbidden(_REMEDY)
    # A page can point its own name at 127.0.0.1, but it cannot hide that name.
    host = headers.get(b"host", b"").decode("latin-1").lower()
    if not is_loopback(host) or "@" in host or "/" in host:
        raise Forbidden(f"Host: is not a loopback address; {_REMEDY}")
    origin = headers.get(b"origin", b"").decode("latin-1").lower()
    is_foreign = headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
    if origin not in trusted and (is_foreign or origin not in ("", f"http://{host}")):
        raise Forbidden(f"Origin: is another site's page; {_REMEDY}")
