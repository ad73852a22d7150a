"""The process in which Apprise runs. It reads one request as JSON, and prints why it failed, if so.

Apprise bounds neither the time of a whole exchange nor the size of a reply, and its log can hold
secrets. A process of its own can be bounded and killed, and keeps its log to itself.
"""

import gc
import io
import json
import logging
import math
import re
import sys
from contextlib import suppress
from typing import Any

import apprise
from apprise.conversion import convert_between

from nextprobe.service.events.webhooks.causes import cause_in, cause_of_status

_MOST_MEMORY = 512 * 2**20
# These act on the service's own machine: its programs, desktop, devices, log or files.
_LOCAL = "blink1 dbus gio glib gnome kde macosx qt syslog vapid windows".split()  # noqa: SIM905


class _Unusable(Exception):
    """Says why, without any part of the URL."""


def handle(url: str, message: dict[str, Any] | None) -> str | None:
    """Send the message, or with none only check the URL. Returns the cause of a failure."""
    log, logger = io.StringIO(), logging.getLogger("apprise")
    logger.handlers, logger.propagate = [logging.StreamHandler(log)], False
    logger.setLevel(logging.DEBUG)
    try:
        service = _service_at(url)
    except _Unusable as error:
        return str(error)
    if message is None or _send(service, **message):
        return None
    # Other lines quote the message, in which a scanner's text could pass for a cause.
    errors = " ".join(re.findall(r"^(?:Socket Exception|Failed to ).*", log.getvalue(), re.M))
    if status := re.search(r"error=(\d{3})\b", errors):
        return cause_of_status(int(status[1]))
    return cause_in(errors) or "the service did not take the message"


def _service_at(url: str) -> Any:
    if url.partition(":")[0].lower() in _LOCAL:
        raise _Unusable("this scheme acts on the service's own machine; name a remote service")
    asset = apprise.AppriseAsset(
        app_id="nextprobe",
        app_desc="nextprobe",
        image_url_mask="",
        image_url_logo="",
        interpret_emojis=False,
        pgp_autogen=False,
        pem_autogen=False,
    )
    service = apprise.Apprise.instantiate(url, asset=asset)
    if service is None:
        raise _Unusable("is neither an http or https URL, nor one that Apprise can use")
    if any(isinstance(each, apprise.AppriseAttachment) and each for each in vars(service).values()):
        raise _Unusable("names a template or a key file; the service reads no file for a URL")
    service.redirects = False
    return service


def _send(service: Any, title: str, lines: list[str], link: str | None, is_urgent: bool) -> bool:
    text, markdown = apprise.NotifyFormat.TEXT, apprise.NotifyFormat.MARKDOWN
    body_format, separator = text, "\n"
    if service.resolve_format(text) == markdown:
        # Converted as a whole, the lines would run together and the link would be escaped.
        body_format, separator = markdown, "\n\n"
        lines = [convert_between(text, markdown, line) for line in lines]  # type: ignore[no-untyped-call]
        link = link and f"[Open in nextprobe]({link})"
    # The link is first, so that it survives where a service takes only short messages.
    body = separator.join([link, *lines] if link else lines)
    # Apprise would cut a card for Teams at 1,000 characters, far below what Teams takes.
    is_card = "workflows" in (service.secure_protocol or ())
    return bool(
        service.notify(
            title=title,
            body=body,
            body_format=body_format,
            notify_type=apprise.NotifyType.WARNING if is_urgent else apprise.NotifyType.INFO,
            overflow=apprise.OverflowMode.UPSTREAM if is_card else apprise.OverflowMode.TRUNCATE,
        )
    )


def _limit_self(seconds: float) -> None:
    """The alarm ends this process even if the service that started it has been killed."""
    with suppress(ImportError, OSError, ValueError):
        import resource
        import signal

        signal.alarm(math.ceil(seconds))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))


if __name__ == "__main__":
    gc.disable()  # This process is brief, and mostly loads modules.
    request = json.load(sys.stdin)
    _limit_self(request["seconds"])
    print(json.dumps(handle(request["url"], request["message"])))
