"""Results on disk, one file each, until the service has them.

Whoever writes or sends a file holds a lock on it. The system frees the lock when its holder dies,
so agents can share a folder and take over from each other, with nothing to clean up.
"""

import fcntl
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nextprobe.agent.results import Result
from nextprobe.problems import InvalidInput


def default_folder(url: str) -> Path:
    """One for each service, so that no result goes to another."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state, "nextprobe", "spool", _file_name(url.rstrip("/")))


class Spool:
    def __init__(self, folder: Path, pool: str) -> None:
        # Apart by pool, since another pool's agent can have a key that is refused for this one.
        self.folder = folder / _file_name(pool)
        self._refused = self.folder / "refused"
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InvalidInput(f"--spool: cannot make {self.folder}: {error.strerror}") from None
        if not os.access(self.folder, os.R_OK | os.W_OK | os.X_OK):
            raise InvalidInput(f"--spool: cannot write to {self.folder}")

    @contextmanager
    def add(self, result: Result) -> Iterator[Path]:
        """Store the result durably, and hold its file."""
        path = self.folder / f"{result.observed_at:.6f}-{result.id}.json"
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX)
                file.write(result.model_dump_json().encode())
                file.flush()
                os.fsync(file.fileno())
                _sync_folder(self.folder)
            except OSError:
                path.unlink()
                raise
            yield path

    def waiting(self) -> list[Path]:
        """Oldest first."""
        return sorted(self.folder.glob("*.json"))

    @contextmanager
    def claim(self, path: Path) -> Iterator[bytes]:
        """Hold a file and give its content: empty if it is gone, or in another's hands."""
        try:
            file = path.open("r+b")
        except FileNotFoundError:
            yield b""
            return
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                content = file.read() if path.exists() else b""
            except BlockingIOError:
                content = b""
            yield content

    def set_aside(self, path: Path) -> Path:
        """Keep a file that is held, and never send it again."""
        self._refused.mkdir(exist_ok=True)
        return path.rename(self._refused / path.name)


def _file_name(text: str) -> str:
    """Readable, safe, and different for each text."""
    readable = "-".join(re.findall("[A-Za-z0-9]+", text))[:60]
    return f"{readable}_{hashlib.sha256(os.fsencode(text)).hexdigest()[:8]}"


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
