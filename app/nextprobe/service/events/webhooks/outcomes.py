"""What came of sending, and when to send again.

Nothing is given up. A receiver that is down is left alone for a growing time, and its events keep
their order. An event that a receiver refuses waits by itself, and soon lets others pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from nextprobe.service.core.write import Write
from nextprobe.storage import deliveries, webhooks
from nextprobe.storage.deliveries import LONGEST_WAIT, Delivery
from nextprobe.storage.webhooks import Webhook
from nextprobe.units import MINUTE

_LONGEST_WAIT_WHILE_DOWN = 5 * MINUTE
_LONGEST_WAIT_AFTER_REFUSAL = 2.0
_SHORTEST_QUIET, _LONGEST_QUIET = 5.0, 5 * MINUTE


@dataclass(frozen=True)
class Failure:
    cause: str  # In our own words: a library's or a receiver's could repeat a secret.
    is_down: bool = True  # as opposed to refusing this one event
    retry_after: float = 0.0  # seconds, if the receiver asks


@dataclass(frozen=True)
class Outcome:
    delivered: Sequence[Delivery] = ()
    failed: Sequence[Delivery] = ()
    failure: Failure | None = None


def record(write: Write, claimed: Webhook, outcome: Outcome) -> None:
    """End a round of sending."""
    deliveries.remove(write.db, claimed.id, [each.event.id for each in outcome.delivered])
    webhook = webhooks.find(write.db, claimed.id)
    if webhook is None or webhook.claim != claimed.claim:
        return  # It was deleted, or the claim ran out and another round has begun.
    webhook.claim, webhook.due_at = None, 0.0
    if outcome.delivered:
        if webhook.secret is None:
            webhook.quiet_for = _quiet_time(webhook, write.now)
            webhook.due_at = write.now + webhook.quiet_for
        webhook.failures, webhook.delivered_at = 0, write.now
    if outcome.failure:
        _back_off(write, webhook, outcome.failed, outcome.failure)
    save_progress(write, webhook)


def save_progress(write: Write, webhook: Webhook) -> None:
    """A webhook is failing for as long as an event that failed is waiting."""
    if not deliveries.any_failed(write.db, webhook.id):
        webhook.failing_since = webhook.error = None
    webhooks.save(write.db, webhook)


def _back_off(write: Write, webhook: Webhook, failed: Sequence[Delivery], failure: Failure) -> None:
    if failure.is_down:
        wait, own_wait = _doubling(webhook.failures, _LONGEST_WAIT_WHILE_DOWN), 0.0
    else:
        wait = _doubling(webhook.failures, _LONGEST_WAIT_AFTER_REFUSAL)
        own_wait = _doubling(failed[0].attempts, LONGEST_WAIT)
    ids = [each.event.id for each in failed]
    deliveries.note_failure(
        write.db, webhook.id, ids, failure.cause, write.now, write.now + own_wait
    )
    webhook.due_at = write.now + max(wait, min(failure.retry_after, LONGEST_WAIT))
    webhook.failures += 1
    webhook.failing_since, webhook.error = webhook.failing_since or write.now, failure.cause


def _doubling(times: int, longest: float) -> float:
    return min(2.0 ** min(times, 32), longest)


def _quiet_time(webhook: Webhook, now: float) -> float:
    """How long events gather for the next message. It doubles for as long as they keep coming."""
    if now - (webhook.delivered_at or 0) > 2 * webhook.quiet_for + _SHORTEST_QUIET:
        return _SHORTEST_QUIET
    return min(2 * webhook.quiet_for, _LONGEST_QUIET)
