"""Webhooks. These need an admin key that is bound to no pool."""

from collections.abc import Iterator, Sequence

from nextprobe.client._http import Resource
from nextprobe.client._retries import Repeat
from nextprobe.client._wire import given, segment
from nextprobe.schemas.common import Page
from nextprobe.schemas.webhooks import FailedDelivery, NewWebhook, TrialDelivery, Webhook


class Webhooks(Resource):
    def webhooks(self) -> list[Webhook]:
        """Every webhook, with how delivery is going, and without secrets."""
        return self._http.get(Page[Webhook], "/webhooks").items

    def create_webhook(
        self,
        url: str,
        *,
        name: str | None = None,
        types: Sequence[str] | None = None,
        pools: Sequence[str] | None = None,
        old_news: bool = False,
    ) -> NewWebhook:
        """Send later events to an HTTP or Apprise URL. The secret is shown only this once."""
        request = given(url=url, name=name, types=types, pools=pools, old_news=old_news)
        return self._http.call(NewWebhook, "POST", "/webhooks", request, repeat=Repeat.NEVER)

    def delete_webhook(self, id: int) -> None:
        """Stop sending to a webhook, and drop what waits for it."""
        self._http.send("DELETE", _path(id))

    def test_webhook(self, id: int) -> TrialDelivery:
        """Send a test event, and wait for the outcome."""
        return self._http.call(TrialDelivery, "POST", f"{_path(id)}/test", repeat=Repeat.NEVER)

    def webhook_failures(self, id: int) -> Iterator[FailedDelivery]:
        """The events that have failed and will be tried again, oldest first."""
        return self._http.items(Page[FailedDelivery], f"{_path(id)}/failures")

    def retry_webhook(self, id: int) -> None:
        """Send what has failed again, without waiting for the back-off."""
        self._http.send("POST", f"{_path(id)}/retry")

    def discard_webhook_failure(self, id: int, event: int) -> None:
        """Give up on sending one event to this webhook."""
        self._http.send("DELETE", f"{_path(id)}/failures/{segment(event)}")


def _path(id: int) -> str:
    return f"/webhooks/{segment(id)}"
