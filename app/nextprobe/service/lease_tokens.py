"""A lease's token: the component's key, so that it needs no index, and a secret."""

import re
import secrets
from typing import NamedTuple

_TOKEN = re.compile(r"([0-9a-f]{8})([0-9a-f]{16})")


class LeaseToken(NamedTuple):
    key: int
    secret: int

    def __str__(self) -> str:
        return f"{self.key:08x}{self.secret:016x}"


def new_secret() -> int:
    """Positive in a signed 64-bit column, and never 0, which means no lease."""
    return secrets.randbits(63) or 1


def read_token(text: str) -> LeaseToken | None:
    match = _TOKEN.fullmatch(text)
    if match is None or not 0 < int(match[2], 16) < 2**63:
        return None
    return LeaseToken(int(match[1], 16), int(match[2], 16))
