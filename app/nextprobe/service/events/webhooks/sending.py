"""The two kinds of destination: which one a URL names, and sending to either."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Sequence

import httpx

from nextprobe.problems import InvalidInput
from nextprobe.schemas.events import Event
from nextprobe.service.events.webhooks.causes import cause_of_timeout
from nextprobe.service.events.webhooks.messages import Message, compose
from nextprobe.service.events.webhooks.outcomes import Failure
from nextprobe.service.events.webhooks.signed import post_events
from nextprobe.settings import Settings
from nextprobe.storage.webhooks import Webhook

_LONGEST_URL = 4000
_URL = re.compile(r"[a-z][a-z0-9]{0,31}://\S*", re.IGNORECASE)
# These take only their own format, and Apprise reads their URLs as the services hand them out.
_CHAT_URLS = ("https://hooks.slack.com/", "https://discord.com/", "https://chat.googleapis.com/")
_APPRISE = (sys.executable, "-P", "-m", f"{__package__}.apprise_child")
_SECONDS_TO_LOAD_APPRISE = 15.0


def is_signed(url: str) -> bool:
    return url.lower().startswith(("http://", "https://")) and not url.startswith(_CHAT_URLS)


def check_url(url: str, settings: Settings) -> None:
    """Without contacting it. No error repeats any of it."""
    if len(url) > _LONGEST_URL:
        raise InvalidInput(f"url: is longer than {_LONGEST_URL:,} characters")
    if not (url.isprintable() and _URL.fullmatch(url)):
        raise InvalidInput("url: should begin like https:// or mailtos://, and have no spaces")
    if is_signed(url):
        try:
            parsed = httpx.URL(url)
            is_valid = parsed.host and 0 < (80 if parsed.port is None else parsed.port) < 2**16
        except (httpx.InvalidURL, ValueError):
            is_valid = False
        if not is_valid:
            raise InvalidInput("url: has no valid host or port")
    elif cause := _run_apprise(url, None, settings):
        raise InvalidInput(f"url: {cause}")


def without_secrets(url: str) -> str:
    """A path or a query can be a token, and in an Apprise URL so can the host."""
    if is_signed(url):
        parsed = httpx.URL(url)
        return f"{parsed.scheme}://{parsed.netloc.decode()}/…"
    return f"{url.partition(':')[0].lower()}://…"


def send(
    webhook: Webhook, events: Sequence[Event], settings: Settings
) -> tuple[int, Failure | None]:
    """How many of the first events were delivered, and what stopped the next."""
    if webhook.secret:
        return post_events(webhook.url, webhook.secret, events, settings)
    cause = _run_apprise(webhook.url, compose(events, settings.public_url), settings)
    return (0, Failure(cause)) if cause else (len(events), None)


def _run_apprise(url: str, message: Message | None, settings: Settings) -> str | None:
    """The cause of a failure. The URL goes by standard input, which `ps` does not show."""
    seconds = settings.webhook_timeout + _SECONDS_TO_LOAD_APPRISE
    request = {"url": url, "message": message and message._asdict(), "seconds": seconds + 1}
    try:
        child = subprocess.run(
            _APPRISE,
            input=json.dumps(request).encode(),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_environment(settings),
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        return cause_of_timeout(seconds)
    if child.returncode:
        return "Apprise failed, or the receiver's reply was too large"
    cause: str | None = json.loads(child.stdout.splitlines()[-1])
    return cause


def _environment(settings: Settings) -> dict[str, str]:
    """Without the service's secrets, a `.netrc`, or any proxy but the one that is set for this."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not (name.upper().startswith("NEXTPROBE_") or name.lower().endswith("_proxy"))
    }
    kept["NETRC"] = os.devnull
    if authorities := kept.get("SSL_CERT_FILE"):
        kept.setdefault("REQUESTS_CA_BUNDLE", authorities)
    if proxy := settings.webhook_proxy:
        return kept | dict.fromkeys(("http_proxy", "https_proxy"), proxy.get_secret_value())
    return kept | {"no_proxy": "*"}
