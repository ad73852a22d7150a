"""One open transaction, with a path for bulk work that goes straight to the driver."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from sqlalchemy import Connection, CursorResult, Executable, Table

Row: TypeAlias = tuple[Any, ...]

_ROWS_IN_ONE_STATEMENT = 2000
_POSTGRES_TYPES = {int: "bigint", float: "float8", str: "text"}


class Transaction:
    """SQL given as text marks its parameters with `?`, and never holds a user's text."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.is_postgres = connection.dialect.name == "postgresql"
        self._cursor: Any = connection.connection.cursor()

    def execute(self, statement: Executable) -> CursorResult[Any]:
        return self.connection.execute(statement)

    def run(self, sql: str, *parameters: object) -> None:
        self._cursor.execute(self._marked(sql), parameters)

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        self.run(sql, *parameters)
        rows: list[Row] = self._cursor.fetchall()
        return rows

    def run_many(self, sql: str, rows: Iterable[Row]) -> None:
        self._cursor.executemany(self._marked(sql), rows)

    def insert(self, table: Table, columns: Sequence[str], rows: Iterable[Row]) -> None:
        target = f"{table.name} ({column_list(columns)})"
        if not self.is_postgres:
            self.run_many(f"INSERT INTO {target} VALUES ({_marks(len(columns))})", rows)
            return
        with self._cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)

    def update(self, table: Table, columns: Sequence[str], rows: Iterable[Row]) -> None:
        """Each row holds the new values, then its primary key."""
        assignments = ", ".join(f'"{name}" = ?' for name in columns)
        match = " AND ".join(f'"{column.name}" = ?' for column in table.primary_key)
        self.run_many(f"UPDATE {table.name} SET {assignments} WHERE {match}", rows)

    def look_up(self, names: str, given: Sequence[Row], sql: str) -> list[Row]:
        """Run a query in which the table `given(names)` holds these rows.

        It goes in parts, since drivers limit the number of parameters. Write joins as
        `given CROSS JOIN`, which makes SQLite seek once for each given row.
        """
        found: list[Row] = []
        for start in range(0, len(given), _ROWS_IN_ONE_STATEMENT):
            part = given[start : start + _ROWS_IN_ONE_STATEMENT]
            if self.is_postgres:
                arrays = ", ".join(f"?::{_POSTGRES_TYPES[type(value)]}[]" for value in part[0])
                source = f"SELECT * FROM unnest({arrays})"
                parameters = [list(column) for column in zip(*part, strict=True)]
            else:
                source = "VALUES " + ", ".join([f"({_marks(len(part[0]))})"] * len(part))
                parameters = [value for row in part for value in row]
            found += self.rows(f"WITH given({names}) AS ({source}) {sql}", *parameters)
        return found

    def _marked(self, sql: str) -> str:
        return sql.replace("?", "%s") if self.is_postgres else sql


def column_list(names: Iterable[str], table: str = "") -> str:
    prefix = f"{table}." if table else ""
    return ", ".join(f'{prefix}"{name}"' for name in names)


def as_rows(values: Iterable[object]) -> list[Row]:
    """One column, in the form that `look_up` takes."""
    return list(zip(values))


def _marks(count: int) -> str:
    return ", ".join("?" * count)
