"""Which failures are worth another attempt, and how long to wait for it."""

import random
import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import Self

import httpx

_FIRST_DELAY = 0.5
_LONGEST_DELAY = 8.0
_LONGEST_RETRY_AFTER = 60.0
_PASSING_STATUSES = {408, 429, 502, 503, 504}
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)


class Repeat(Enum):
    """Whether a request is sent again when an attempt may have arrived."""

    ALWAYS = auto()  # Sending it twice has the same effect as sending it once.
    AFTER_503 = auto()  # For leases: a 503 seldom follows a commit, and a stray lease expires.
    NEVER = auto()


@dataclass(frozen=True)
class Failure:
    """An attempt that got no answer from the service, or was told to come back."""

    cause: str
    may_have_arrived: bool
    may_pass: bool = True
    retry_after: float = 0.0
    status: int | None = None
    type: str | None = None

    @classmethod
    def of_error(cls, error: httpx.RequestError) -> Self:
        cause = str(error) or type(error).__name__
        untrusted = "CERTIFICATE_VERIFY_FAILED" in cause
        return cls(cause, not isinstance(error, _NEVER_SENT), may_pass=not untrusted)

    @classmethod
    def of_response(cls, response: httpx.Response, detail: str, type: str | None) -> Self | None:
        status = response.status_code
        if status < 500 and status not in _PASSING_STATUSES:
            return None
        wait = _seconds(response.headers.get("retry-after", "0"))
        may_pass = status in _PASSING_STATUSES and wait <= _LONGEST_RETRY_AFTER
        # Even the service's own 503 can hide a commit, if the database vanished during it.
        return cls(detail, status not in (408, 429), may_pass, wait, status, type)

    def forbids(self, repeat: Repeat) -> bool:
        is_allowed = repeat is Repeat.ALWAYS or (repeat is Repeat.AFTER_503 and self.status == 503)
        return self.may_have_arrived and not is_allowed

    def delay(self, retries_so_far: int) -> float:
        """With jitter, so that the probes that an outage stopped do not all return at once."""
        ceiling = min(_FIRST_DELAY * 2 ** min(retries_so_far, 16), _LONGEST_DELAY)
        return self.retry_after + random.uniform(ceiling / 2, ceiling)


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    except (ValueError, OverflowError):
        return 0.0
