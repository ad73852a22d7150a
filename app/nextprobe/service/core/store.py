"""Keeps the fleet in memory equal to the database, which is the truth."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from nextprobe.model.arrays import Ints
from nextprobe.scheduling.state.changes import Changes
from nextprobe.scheduling.state.columns import in_chunks
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.service.core.health import Health
from nextprobe.service.core.write import Write
from nextprobe.settings import Settings
from nextprobe.storage import journal, keys
from nextprobe.storage.database import Database
from nextprobe.storage.failures import DatabaseUnavailable
from nextprobe.storage.fleet import load_changes, load_fleet
from nextprobe.storage.journal import Revision
from nextprobe.storage.transaction import Transaction

Result = TypeVar("Result")

# How long the busiest reads go without asking whether another replica has written.
FRESH_FOR = 0.05

_UNKNOWN = Revision(-1)


class Store:
    """The fleet changes only after a commit, so a failed write leaves no trace in it."""

    def __init__(
        self, database: Database, settings: Settings, clock: Callable[[], float] = time.time
    ) -> None:
        self.database, self.settings, self.clock = database, settings, clock
        self.fleet = Fleet()
        self.keys: dict[str, keys.Key] = {}  # by token hash
        self.revision = _UNKNOWN
        self.health = Health()
        # Hold this to read the fleet. Keep it short: copy out, then compute.
        self.lock = threading.RLock()
        self._syncing = threading.Lock()
        self._synced_at = -FRESH_FOR
        self._failure, self._failed_at = "", 0.0
        self._is_writing = False
        self._write_turn = threading.Lock()

    @property
    def is_fresh(self) -> bool:
        return self._is_writing or time.monotonic() - self._synced_at < FRESH_FOR

    def sync(self) -> None:
        """Take in what other replicas have committed."""
        asked_at = time.monotonic()
        with self._syncing:
            # While this replica holds the write lock, no other can have committed.
            if self._is_writing or self._synced_at > asked_at:
                return
            # One attempt answers for all who waited, or each would sit out its own timeout.
            if self._failure and self._failed_at > asked_at:
                raise DatabaseUnavailable(self._failure)
            started_at = time.monotonic()
            try:
                with self.database.read(urgent=True) as db:
                    self._catch_up(db)
            except DatabaseUnavailable as error:
                self._failure, self._failed_at = error.cause, time.monotonic()
                raise
            self._synced_at = started_at

    @contextmanager
    def read(self) -> Iterator[Fleet]:
        """The newest state, held still."""
        self.sync()
        with self.lock:
            yield self.fleet

    def give_way(self) -> None:
        """For long work in Python: wait while a request ranks.

        Sharing the interpreter instead would slow that request tenfold, as it lets go at each
        NumPy call.
        """
        with self.lock:
            pass

    def map_chunks(self, work: Callable[[Ints], Result], rows: Ints) -> list[Result]:
        """Go through many components, letting other requests at the fleet in between."""
        results = []
        for chunk in in_chunks(rows):
            with self.lock:
                results.append(work(chunk))
            time.sleep(0)  # Locks are not fair: without a pause, this thread would win it back.
        return results

    @contextmanager
    def write(self) -> Iterator[Write]:
        """A transaction that sees the newest state, and is committed on leaving."""
        with self._write_turn:
            try:
                with self.database.write() as db:
                    with self._syncing:
                        locked_at = time.monotonic()
                        self._catch_up(db)
                        self._is_writing, self._synced_at = True, locked_at
                    write = Write(db, self.fleet, self.lock, self.settings, self.clock())
                    yield write
                    revision = self.revision
                    if write.touched:
                        revision = journal.append(db, revision, write.touched)
                    new_keys = keys.load(db) if write.touched.keys else None
                if write.touched:
                    self._apply(write.changes, new_keys, revision)
                self.health.note_commit(stored_something=bool(write.touched))
            except DatabaseUnavailable as error:
                self.health.note_failed_write(error.reason, self.clock())
                raise
            finally:
                self._is_writing = False

    def _catch_up(self, db: Transaction) -> None:
        latest = journal.latest(db)
        if latest == self.revision:
            return
        touched = None if self.revision == _UNKNOWN else journal.since(db, self.revision)
        if touched is None:
            self._load(db, latest)
        else:
            self._apply(load_changes(db, touched), keys.load(db) if touched.keys else None, latest)

    def _apply(self, changes: Changes, new_keys: list[keys.Key] | None, revision: Revision) -> None:
        with self.lock:
            try:
                self.fleet.apply(changes)
            except BaseException:
                self.revision, self._synced_at = _UNKNOWN, -FRESH_FOR  # so load it all again
                raise
            if new_keys is not None:
                self.keys = {key.token_hash: key for key in new_keys}
            self.revision = revision

    def _load(self, db: Transaction, revision: Revision) -> None:
        fleet = load_fleet(db)
        stored_keys = {key.token_hash: key for key in keys.load(db)}
        with self.lock:
            self.fleet, self.keys, self.revision = fleet, stored_keys, revision
