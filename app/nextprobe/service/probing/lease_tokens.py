"""A lease's token: the component's key, so that it needs no index, and a secret."""

import re
import secrets
import zlib
from typing import NamedTuple, Self

_TOKEN = re.compile(r"([0-9a-f]{8})([0-9a-f]{8})([0-9a-f]{16})")


class LeaseToken(NamedTuple):
    key: int
    id_checksum: int  # The key may pass to another component before a late result arrives.
    secret: int

    @classmethod
    def of(cls, key: int, component_id: str, secret: int) -> Self:
        return cls(key, zlib.crc32(component_id.encode()), secret)

    def is_for(self, component_id: str | None) -> bool:
        return component_id is not None and self == self.of(self.key, component_id, self.secret)

    def __str__(self) -> str:
        return f"{self.key:08x}{self.id_checksum:08x}{self.secret:016x}"


def new_secret() -> int:
    """Positive in a signed 64-bit column, and never 0, which means no lease."""
    return secrets.randbits(63) or 1


def read_token(text: str) -> LeaseToken | None:
    match = _TOKEN.fullmatch(text)
    token = match and LeaseToken(*(int(part, 16) for part in match.groups()))
    return token if token and 0 < token.secret < 2**63 else None
