"""Records a release: `python -m tests.release.record VERSION COMMIT`.

First extend `history.py` and `program.py` with what the release adds. This script fails if a table
stays empty, or if a method of the client is never called.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import nextprobe
from nextprobe.storage.tables import metadata
from tests.release import RECORDED, history
from tests.release.surface import surface
from tests.support.api import Api
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

_LIST_CLIENT_MODULES = """
import sys, nextprobe.client
print(*(m.__file__ for name, m in sys.modules.items() if name.startswith("nextprobe")), sep="\\n")
"""


def main(version, commit):
    """Runs `record` in a process that imports nextprobe from the commit."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", commit, "app", "migrations"])
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        call = f"from tests.release.record import record; record({version!r}, {scratch!r})"
        environment = os.environ | {"PYTHONPATH": f"{scratch}/app"}
        return subprocess.run([sys.executable, "-c", call], env=environment).returncode


def record(version, scratch):
    assert nextprobe.__file__.startswith(scratch), "this is not the release's code"
    with tempfile.TemporaryDirectory(dir=RECORDED.parent) as temporary:
        folder = Path(temporary, version)
        folder.mkdir()
        _record_surface(folder, scratch)
        _record_client(folder, scratch)
        _record_sqlite(folder, scratch)
        _record_postgres(folder)
        RECORDED.mkdir(exist_ok=True)
        folder.rename(RECORDED / version)  # Fails rather than replace a recording.


def _record_surface(folder, scratch):
    with closing(Api(f"sqlite:///{scratch}/surface.db")) as api:
        entries = sorted(surface(api).items())
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in entries]
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _record_client(folder, scratch):
    files = subprocess.check_output([sys.executable, "-c", _LIST_CLIENT_MODULES], text=True)
    with zipfile.ZipFile(folder / "client.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(Path(__file__).with_name("program.py"), "__main__.py")
        for file in sorted(files.splitlines()):
            archive.write(file, Path(file).relative_to(f"{scratch}/app"))
    with ServerProcess(f"sqlite:///{scratch}/client.db") as server:
        command = [sys.executable, folder / "client.zip", server.url, server.token]
        subprocess.run(command, check=True)


def _record_sqlite(folder, scratch):
    _record_history(folder / "sqlite.json.gz", f"sqlite:///{scratch}/history.db")
    _compress(folder / "sqlite.db.gz", Path(scratch, "history.db").read_bytes())


def _record_postgres(folder):
    with Cluster() as cluster:
        url = cluster.create_database()
        _record_history(folder / "postgres.json.gz", url)
        dump = subprocess.check_output([cluster.programs / "pg_dump", "--inserts", "-O", url])
    # Lines that start with a backslash are for psql alone.
    lines = [line for line in dump.splitlines() if not line.startswith(b"\\")]
    _compress(folder / "postgres.sql.gz", b"\n".join(lines))


def _record_history(file, url):
    with closing(Api(url)) as api:
        tokens = history.live_through(api)
        answers = {path: api.get(path) for path in history.paths_to_read(api)}
        with api.service.store.database.read() as db:
            empty = [name for name in metadata.tables if not db.rows(f"SELECT 1 FROM {name}")]
        assert not empty, f"history.py leaves these tables empty: {empty}"
        _compress(file, json.dumps({"now": api.clock.now, **tokens, "answers": answers}).encode())


def _compress(file, content):
    file.write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
