"""`nextprobe serve` and `nextprobe backup`, as an operator runs them."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from nextprobe.api.server import open_socket
from nextprobe.problems import Forbidden
from tests.support.forks import forking_program
from tests.support.ports import wait_until
from tests.support.servers import ServerProcess, environment


def run(*arguments, **settings):
    with forking_program() as folder:
        command = [f"{folder}/nextprobe", *map(str, arguments)]
        return subprocess.run(command, env=environment(**settings), capture_output=True, text=True)


def refusal(*arguments, **settings):
    done = run(*arguments, **settings)
    assert done.returncode != 0 and done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def test_with_no_key_it_will_not_listen_beyond_loopback(sqlite_url, make_api):
    with pytest.raises(Forbidden, match="set NEXTPROBE_ADMIN_TOKEN"):
        open_socket(make_api(sqlite_url, admin_token=None).service, "0.0.0.0", 0)


def test_a_port_in_use_and_an_unusable_file_are_one_line_each(server, tmp_path):
    assert "in use" in refusal("serve", "--port", server.port, database_url=server.database_url)
    (tmp_path / "notes").write_text("not a database " * 99)
    assert "not a database" in refusal(
        "serve", "--port", 0, database_url=f"sqlite:///{tmp_path}/notes"
    )


def test_a_later_releases_database_is_refused_and_left_as_it_is(tmp_path):
    path = tmp_path / "newer.db"
    with closing(sqlite3.connect(path)) as newer:
        newer.executescript("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    before = path.read_bytes()
    assert "newer release" in refusal("serve", "--port", 0, database_url=f"sqlite:///{path}")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_a_backup_of_a_live_database_restores_the_same_service(server, tmp_path):
    server.http.post("/v1/components", content="a\nb\nc")
    server.http.post("/v1/observations", json=[{"component": name, "state": 1} for name in "ab"])
    reads = ["/v1/schedule?at=4e9", "/v1/findings", "/v1/components/a/history", "/v1/audit"]
    before = [server.http.get(path).json() for path in reads]
    copy = tmp_path / "copy.db"
    assert run("backup", copy, database_url=server.database_url).returncode == 0
    server.http.delete("/v1/components/a")
    assert "already exists" in refusal("backup", copy, database_url=server.database_url)
    with ServerProcess(f"sqlite:///{copy}") as restored:
        assert [restored.http.get(path).json() for path in reads] == before


def test_backup_sends_postgres_users_to_pg_dump(postgres_url, tmp_path):
    assert "pg_dump" in refusal("backup", tmp_path / "copy.db", database_url=postgres_url)


def test_retention_prunes_by_itself(sqlite_url):
    with ServerProcess(sqlite_url, retention="1d") as server:
        server.http.put("/v1/components/a")
        old = [{"component": "a", "state": 0, "observed_at": time} for time in (1e9, 1.1e9, 1.2e9)]
        assert server.http.post("/v1/observations", json=old).json()["accepted"] == 3
        server.stop()
        server.start()  # It prunes soon after each start, and then hourly.
        path = "/v1/components/a/history"
        wait_until(lambda: len(server.http.get(path).json()["items"]) == 1, "pruning")
