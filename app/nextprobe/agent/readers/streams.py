"""Holds a check's output in bounded memory."""

from collections.abc import Callable

_READ_IN_FULL = 2**16


class Tail:
    """The last bytes of a stream."""

    def __init__(self, size: int) -> None:
        self._size, self._kept, self._is_cut = size, b"", False

    def add(self, chunk: bytes) -> None:
        self._is_cut |= len(self._kept) + len(chunk) > self._size
        self._kept = (self._kept + chunk)[-self._size :]

    def __str__(self) -> str:
        return "…" * self._is_cut + self._kept.decode(errors="replace").strip()


class Lines:
    """Passes on each whole line that is not blank. One that is too long is cut short.

    With a `marker`, output after the first 64 KiB is only searched for that, which is far faster.
    """

    def __init__(self, take: Callable[[str], None], longest: int, marker: bytes = b"") -> None:
        self._marker, self._size = marker, 0
        self._take, self._longest, self._line = take, longest, bytearray()

    def add(self, chunk: bytes) -> None:
        self._size += len(chunk)
        if self._size > _READ_IN_FULL and b"\n" in chunk and self._marker not in self._line + chunk:
            self._line.clear()
            chunk = chunk.rpartition(b"\n")[2]
        *whole, unfinished = chunk.split(b"\n")
        for piece in whole:
            self._extend(piece)
            if line := self.pop():
                self._take(line)
        self._extend(unfinished)

    def pop(self) -> str:
        """Take out what has come since the last line break."""
        line = self._line.decode(errors="replace").rstrip()
        self._line.clear()
        return line

    def _extend(self, piece: bytes) -> None:
        self._line += piece[: self._longest - len(self._line)]
