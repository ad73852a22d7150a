"""Delivers what is queued, with a thread for each webhook that has work.

A replica claims a webhook in the database, sends one round with no lock held, and records the
outcome. If it dies meanwhile, its claim runs out, and any replica sends that round again.
"""

import logging
import secrets
import threading
import time
from functools import partial

from nextprobe.problems import Unavailable
from nextprobe.service.core.store import Store
from nextprobe.service.core.write import Write
from nextprobe.service.core.writer import Writer
from nextprobe.service.events.feed import describe_event
from nextprobe.service.events.webhooks.outcomes import Failure, Outcome, record
from nextprobe.service.events.webhooks.sending import send
from nextprobe.storage import deliveries, webhooks
from nextprobe.storage.webhooks import Webhook

_log = logging.getLogger(__name__)

_CLAIM_SECONDS, _RENEW_EVERY = 8.0, 2.0
_MOST_POSTS_IN_ROUND, _MOST_EVENTS_IN_MESSAGE = 200, 10_000
_PATIENCE_AT_CLOSE = 2.0


class Dispatcher:
    def __init__(self, store: Store, writer: Writer, stopping: threading.Event) -> None:
        self._store, self._writer, self._stopping = store, writer, stopping
        self._threads: dict[int, threading.Thread] = {}  # by webhook id
        self._claims: dict[int, str | None] = {}  # of the rounds under way, by webhook id
        self._renewed_at = 0.0
        self._turn = threading.Lock()

    def dispatch(self) -> None:
        """Call this at least once a second. It waits for no receiver."""
        with self._turn:
            self._threads = {key: each for key, each in self._threads.items() if each.is_alive()}
            if not self._claims:
                self._renewed_at = time.monotonic()
            elif time.monotonic() - self._renewed_at > _RENEW_EVERY:
                self._writer.submit(self._renew_claims).result()
                self._renewed_at = time.monotonic()
            with self._store.database.read() as db:
                with_work = deliveries.webhooks_with_work(db, self._store.clock())
            for webhook_id in set(with_work) - self._threads.keys():
                thread = threading.Thread(
                    target=self._deliver, args=[webhook_id], name="webhook", daemon=True
                )
                thread.start()
                self._threads[webhook_id] = thread

    def wait(self) -> None:
        """Let the rounds under way end. One that is cut off is sent again."""
        give_up_at = time.monotonic() + _PATIENCE_AT_CLOSE
        for thread in list(self._threads.values()):
            thread.join(give_up_at - time.monotonic())

    def _deliver(self, webhook_id: int) -> None:
        claim = partial(_claim, webhook_id=webhook_id)
        try:
            while not self._stopping.is_set() and (webhook := self._writer.submit(claim).result()):
                self._claims[webhook_id] = webhook.claim
                outcome = self._send_round(webhook)
                self._writer.submit(partial(record, claimed=webhook, outcome=outcome)).result()
        except Unavailable:
            pass  # The database logs its own errors.
        except Exception:
            _log.exception("a background task failed")
        finally:
            self._claims.pop(webhook_id, None)

    def _send_round(self, webhook: Webhook) -> Outcome:
        most = _MOST_POSTS_IN_ROUND if webhook.secret else _MOST_EVENTS_IN_MESSAGE
        with self._store.database.read() as db:
            due = deliveries.due(db, webhook.id, self._store.clock(), most)
        if not due:
            return Outcome()
        try:
            events = [describe_event(each.event) for each in due]
            done, failure = send(webhook, events, self._store.settings)
        except Exception as error:  # Its text could hold the URL, so only its type is kept.
            done, failure = 0, Failure(f"sending raised {type(error).__name__}", is_down=False)
        if failure is None:
            return Outcome(due[:done])
        _log.warning("delivery failed", extra={"webhook": webhook.id, "cause": failure.cause})
        return Outcome(due[:done], due[done : done + 1] if webhook.secret else due, failure)

    def _renew_claims(self, write: Write) -> None:
        for webhook in webhooks.load(write.db):
            if webhook.claim and webhook.claim == self._claims.get(webhook.id):
                webhook.due_at = write.now + _CLAIM_SECONDS
                webhooks.save(write.db, webhook)


def _claim(write: Write, webhook_id: int) -> Webhook | None:
    webhook = webhooks.find(write.db, webhook_id)
    if webhook is None or webhook_id not in deliveries.webhooks_with_work(write.db, write.now):
        return None
    webhook.claim, webhook.due_at = secrets.token_hex(8), write.now + _CLAIM_SECONDS
    webhooks.save(write.db, webhook)
    return webhook
