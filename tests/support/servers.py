"""`nextprobe serve` as a real process on loopback."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

from tests.support.forks import Forked
from tests.support.ports import free_port, wait_until

NEXTPROBE = [sys.executable, "-m", "nextprobe"]
TOKEN = "an-admin-token-for-tests"


def environment(**settings):
    """This process's, with only these `NEXTPROBE_*` settings. None leaves one unset."""
    inherited = {name: v for name, v in os.environ.items() if not name.startswith("NEXTPROBE_")}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # Each process would compile all its imports.
    given = {f"NEXTPROBE_{name.upper()}": str(v) for name, v in settings.items() if v is not None}
    return inherited | given


class ServerProcess:
    """Use it in a `with` block. `start` after `stop` or `kill` serves on the same port again.

    It is forked, unless `program` says how to start it from nothing.
    """

    def __init__(self, database_url, admin_token=TOKEN, port=None, program=None, **settings):
        self._program = program
        self.database_url, self.token = database_url, admin_token
        # With port 0, another test's socket could get the same port before a restart.
        self.port = free_port() if port is None else port
        self._environment = environment(
            database_url=database_url, admin_token=admin_token, **settings
        )
        self._folder = tempfile.TemporaryDirectory(prefix="nextprobe-server-")
        self._log = Path(self._folder.name, "log")
        self.process = self.url = self.http = None

    def launch(self):
        arguments, folder = ["serve", "--port", str(self.port)], self._folder.name
        with self._log.open("w") as log:
            if self._program is None:
                self.process = Forked(arguments, self._environment, folder, {2: log})
            else:
                self.process = subprocess.Popen(
                    [*self._program, *arguments], env=self._environment, cwd=folder, stderr=log
                )
        return self

    def wait_until_serving(self):
        def announced():
            assert self.process.poll() is None, self.log
            return next((line for line in self.log.splitlines() if '"serving"' in line), None)

        self.url = json.loads(wait_until(announced, "the server to start"))["url"]
        self.port = int(self.url.rpartition(":")[2])
        self.http = self.http or self.connect(self.token)
        self.http.get("/healthz").raise_for_status()
        return self

    def start(self):
        return self.launch().wait_until_serving()

    def connect(self, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        # The server speaks plain HTTP, and loading the authorities' certificates is slow.
        return httpx.Client(
            base_url=self.url, headers=headers, timeout=120, trust_env=False, verify=False
        )

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        """SIGTERM. Returns the exit code."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(timeout=60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        try:
            return self if self.process else self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        if self.http:
            self.http.close()
        self._folder.cleanup()
