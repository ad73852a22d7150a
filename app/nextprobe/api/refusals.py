"""Counts refused batches. A log shipper drops such a batch, and nothing else may show the loss."""

from starlette.datastructures import QueryParams
from starlette.types import Scope

from nextprobe.service.core.health import NO_POOL
from nextprobe.service.core.store import Store

# The statuses that a shipper does not send again after. It retries 408, 429 and 5xx.
DROPPED = (401, 403, 404, 413, 422)

_BATCH_PATHS = ("/v1/observations", "/v1/ingest")


def count_if_refused(store: Store, scope: Scope, status: int) -> None:
    if status in DROPPED and scope["method"] == "POST" and scope["path"].startswith(_BATCH_PATHS):
        store.health.note_refusal(_pool_of(store, scope), status, store.clock())


def _pool_of(store: Store, scope: Scope) -> str:
    """The pool that the query names, or the key's only one.

    It must exist, so that no caller can make up labels.
    """
    named, caller = QueryParams(scope["query_string"]).get("pool"), scope.get("caller")
    if named in store.fleet.pools and (caller is None or caller.may_use(named)):
        return str(named)
    return min(caller.pools) if caller and caller.pools and len(caller.pools) == 1 else NO_POOL
