"""The baseline for storage: the bare driver, writing to a twin what the service wrote."""

import sqlite3
from contextlib import closing
from typing import Any

import psycopg

from benchmarks.results import seconds
from nextprobe.storage.arms import READ_PAGE
from nextprobe.storage.database import Database
from nextprobe.storage.migrate import migrate

_ARM_STATE = ("observed_at", "abnormal", "probes", "hits", "evidence")
_SIGHTING = ("last_seen_at", "sightings")
_PAGE = 8192


def connect(url: str) -> Any:
    """As durable as the service, and with its cache."""
    if not url.startswith("sqlite"):
        return psycopg.connect(url, autocommit=True)
    connection = sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None)
    connection.executescript(
        "PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -8192;"
        "PRAGMA wal_autocheckpoint = 4000"
    )
    return connection


def read_components(url: str, count: int) -> None:
    with closing(connect(url)) as connection:
        sql = READ_PAGE if url.startswith("sqlite") else READ_PAGE.replace("?", "%s")
        for first in range(0, count, _PAGE):
            connection.execute(sql, (first, first + _PAGE)).fetchall()


class Twin:
    """Each method copies the service's last write, and returns the seconds that the driver took.

    The rows are ready beforehand. The journal's and the pool's one row each are left out.
    """

    def __init__(self, served_url: str, twin_url: str) -> None:
        with closing(Database(twin_url)) as database:
            migrate(database)
        self._served, self._twin = connect(served_url), connect(twin_url)
        self._is_sqlite = twin_url.startswith("sqlite")
        self._mark = "?" if self._is_sqlite else "%s"
        self._received_at = self._last_finding = 0

    def copy_import(self, keys: range) -> float:
        where = f"key BETWEEN {keys[0]} AND {keys[-1]} ORDER BY key"
        return seconds(self._commit, [self._insert("components", where)], {})

    def copy_reports(self, keys: list[int]) -> float:
        chosen = f"IN ({', '.join(map(str, keys))})"
        newer = f"component {chosen} AND received_at > {self._received_at + 1e-5}"
        ((observed_at, self._received_at),) = self._read(
            "observations", newer, "min(observed_at), max(received_at)"
        )
        inserts = [
            self._insert("observations", f"{newer} ORDER BY component"),
            self._insert("findings", f"id > {self._last_finding} ORDER BY id"),
        ]
        seen_again = f"component {chosen} AND id <= {self._last_finding}"
        seen_again += f" AND closed_at IS NULL AND last_seen_at >= {observed_at}"
        updates = dict(
            [
                self._update("components", _ARM_STATE, "key", f"key {chosen} ORDER BY key"),
                self._update("findings", _SIGHTING, "id", seen_again),
            ]
        )
        ((self._last_finding,),) = self._read("findings", "true", "coalesce(max(id), 0)")
        return seconds(self._commit, inserts, updates)

    def close(self) -> None:
        """Checks that the driver has done the same work."""
        for table in ("components", "observations", "findings"):
            sql = f"SELECT count(*) FROM {table}"
            assert self._twin.execute(sql).fetchone() == self._served.execute(sql).fetchone(), table
        self._served.close()
        self._twin.close()

    def _read(self, table: str, where: str, columns: str = "*") -> list[tuple]:
        return self._served.execute(f"SELECT {columns} FROM {table} WHERE {where}").fetchall()

    def _update(self, table: str, columns: tuple, key: str, where: str) -> tuple[str, list[tuple]]:
        assignments = ", ".join(f"{name} = {self._mark}" for name in columns)
        sql = f"UPDATE {table} SET {assignments} WHERE {key} = {self._mark}"
        return sql, self._read(table, where, ", ".join([*columns, key]))

    def _insert(self, table: str, where: str) -> tuple[str, list[tuple]]:
        """Like the service, it leaves out the columns that are NULL throughout."""
        cursor = self._served.execute(f"SELECT * FROM {table} WHERE {where}")
        names = [f'"{column[0]}"' for column in cursor.description]
        columns = zip(names, zip(*cursor.fetchall(), strict=True), strict=False)
        filled = {name: values for name, values in columns if values.count(None) < len(values)}
        return f"{table} ({', '.join(filled)})", list(zip(*filled.values(), strict=True))

    def _commit(self, inserts: list[tuple[str, list]], updates: dict[str, list[tuple]]) -> None:
        cursor = self._twin.cursor()
        cursor.execute("BEGIN")
        for target, rows in inserts:
            if rows and self._is_sqlite:
                marks = ", ".join("?" * len(rows[0]))
                cursor.executemany(f"INSERT INTO {target} VALUES ({marks})", rows)
            elif rows:
                with cursor.copy(f"COPY {target} FROM STDIN") as copy:
                    for row in rows:
                        copy.write_row(row)
        for sql, rows in updates.items():
            cursor.executemany(sql, rows)
        cursor.execute("COMMIT")
