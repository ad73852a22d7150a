"""Why a database could not be used, from the error of either driver."""

from enum import Enum

from nextprobe.problems import Unavailable

_SQLITE_LOCKED = ("SQLITE_BUSY", "SQLITE_LOCKED")
_POSTGRES_LOCKED = "55P03"
_POSTGRES_STORAGE = ("53100", "58030", "25006")  # disk full, I/O error, read-only


class Reason(Enum):
    STORAGE = "the database's disk is full, read-only or failing"
    LOCKED = "another process holds the database's write lock"
    UNREACHABLE = "the database does not answer"


class DatabaseUnavailable(Unavailable):
    """`cause` has the driver's own words. They can name hosts and users, so only logs show them."""

    def __init__(self, cause: str, reason: Reason = Reason.UNREACHABLE) -> None:
        super().__init__(f"{reason.value}; send the request again", type="database-unavailable")
        self.cause, self.reason = cause, reason


def reason_of(error: BaseException) -> Reason:
    if name := getattr(error, "sqlite_errorname", None):
        return Reason.LOCKED if name.startswith(_SQLITE_LOCKED) else Reason.STORAGE
    state = getattr(error, "sqlstate", None)
    if state == _POSTGRES_LOCKED:
        return Reason.LOCKED
    return Reason.STORAGE if state in _POSTGRES_STORAGE else Reason.UNREACHABLE
