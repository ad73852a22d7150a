"""Keeps a lease while its check runs, and tells the time by the service's clock."""

import logging
import threading
import time
from datetime import datetime

from nextprobe.client import Client, Conflict, GrantedLease, NextprobeError

log = logging.getLogger(__name__)

_RENEWALS_PER_TTL = 4


class Tenure:
    """Make it as soon as the lease is granted. In a `with` block it renews the lease.

    This machine's clock may be wrong, or be set during a check. So times are counted from the
    grant, whose moment on the service's clock is the lease's expiry less its length.
    """

    def __init__(self, client: Client, lease: GrantedLease, ttl: float) -> None:
        self._client, self._ttl = client, ttl
        self.lease = lease
        self.granted_at = lease.expires_at.timestamp() - ttl
        self._offset = self.granted_at - time.monotonic()
        self._stop_at: datetime | None = lease.stop_at
        self._done = threading.Event()

    def now(self) -> float:
        return time.monotonic() + self._offset

    def is_in_blackout(self) -> bool:
        stop_at = self._stop_at
        return stop_at is not None and self.now() >= stop_at.timestamp()

    def __enter__(self) -> None:
        # In a thread of its own, so that a slow service cannot put off the check's timeout.
        threading.Thread(target=self._renew, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def _renew(self) -> None:
        while not self._done.wait(self._ttl / _RENEWALS_PER_TTL):
            try:
                self._stop_at = self._client.renew(self.lease.lease, self._ttl).stop_at
            except NextprobeError as error:
                if not self._done.is_set():
                    log.warning("%r: cannot renew the lease: %s", self.lease.component, error)
                if isinstance(error, Conflict):
                    return  # It has expired. The check goes on, since its result still counts.
