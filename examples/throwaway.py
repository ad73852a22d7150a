"""A real nextprobe server for the examples: on loopback, with a database that is thrown away."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nextprobe.client import Client


@contextmanager
def throwaway_server() -> Iterator[Client]:
    # Without the NEXTPROBE_* variables, it cannot reach a real database.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NEXTPROBE_")}
    command = [sys.executable, "-m", "nextprobe", "serve", "--port", "0"]
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stderr=log)
        try:
            with Client(_announced_url(server, Path(log.name))) as client:
                yield client
        finally:
            server.terminate()
            server.wait()


def _announced_url(server: subprocess.Popen[bytes], log: Path) -> str:
    while server.poll() is None:
        for line in log.read_text().splitlines():
            if '"serving"' in line:
                return str(json.loads(line)["url"])
        time.sleep(0.05)
    sys.exit(log.read_text())
