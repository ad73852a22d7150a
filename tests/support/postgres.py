"""A throwaway PostgreSQL cluster on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support.ports import free_port
from tests.support.programs import require_program

_THROWAWAY = " -c fsync=off -c full_page_writes=off -c autovacuum=off -c shared_buffers=32MB"


class Cluster:
    """Without `durable` it skips fsync, which only a crash of the whole machine would show."""

    def __init__(self, durable=False):
        self._is_durable = durable
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self.programs = Path(require_program("initdb", "postgresql", folders)).resolve().parent
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="nextprobe-postgres-"))
        self._names = (f"db{number}" for number in itertools.count())
        # initdb refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run("initdb", "-U", "nextprobe", "-A", "trust", "-E", "UTF8", "--no-sync", "data")
        self._version = int((self.folder / "data/PG_VERSION").read_text())

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        options += "" if self._is_durable else _THROWAWAY
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def stop(self, mode="fast"):
        self._run("pg_ctl", "-D", "data", "-m", mode, "-w", "stop")

    def url(self, database):
        return f"postgresql://nextprobe@127.0.0.1:{self.port}/{database}"

    def create_database(self, like="template1"):
        """The URL of a new database: empty, or a copy of the one whose URL is `like`."""
        name = next(self._names)
        # The quicker way, which older versions take unasked.
        strategy = "STRATEGY FILE_COPY" if self._version >= 15 else ""
        self._execute(f"CREATE DATABASE {name} TEMPLATE {like.rpartition('/')[2]} {strategy}")
        return self.url(name)

    def drop_database(self, url):
        self._execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        if (self.folder / "data/postmaster.pid").exists():
            self.stop("immediate")
        shutil.rmtree(self.folder)

    def _execute(self, sql):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(sql)

    def _run(self, program, *arguments):
        command = [self.programs / program, *arguments]
        done = subprocess.run(
            command, cwd=self.folder, user=self._user, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
