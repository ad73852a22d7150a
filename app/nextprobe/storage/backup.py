"""Copies a live SQLite database."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from nextprobe.problems import Conflict, InvalidInput, NotFound, Unavailable
from nextprobe.storage.engines import parse_url, sqlite_file


def back_up(url: str, target: Path) -> None:
    """Write one consistent snapshot. `target` appears only once it is whole."""
    source = sqlite_file(parse_url(url))
    if source is None:
        raise InvalidInput("only SQLite is copied this way; for PostgreSQL, run pg_dump")
    if not source.is_file():
        raise NotFound(f"there is no database at {source}; set NEXTPROBE_DATABASE_URL")
    if target.exists():
        raise Conflict(f"{target} already exists; name a new file")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".nextprobe-") as folder:
            partial = Path(folder, "copy")
            partial.touch(mode=0o600)
            with (
                closing(sqlite3.connect(source)) as live,
                closing(sqlite3.connect(partial)) as copy,
            ):
                live.backup(copy)
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            partial.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise Unavailable(f"cannot copy {source} to {target}: {error}") from None
