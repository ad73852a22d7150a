import io
import json
import os
import shlex
import sys
from dataclasses import dataclass
from functools import cache

import pytest
import typer

from nextprobe.cli import main
from nextprobe.client import Client
from tests.support.servers import ServerProcess

# Building the tree of commands would otherwise be most of what each run costs.
build_once = cache(typer.main.get_command)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def words(self):
        """Stdout with a table's padding squeezed."""
        return " ".join(self.out.split())


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    with ServerProcess(f"sqlite:///{tmp_path_factory.mktemp('cli')}/nextprobe.db") as running:
        yield running


@pytest.fixture
def client(service):
    """Leaves the service as it found it: only `default`, empty, in a slot that does not end."""
    with Client(service.url, service.token) as connected:
        connected.set_pool("default", slot="366d", budget=10, max_interval=None, repair="immediate")
        yield connected
        for component in list(connected.components()):
            connected.delete_component(component.id)
        for pool in connected.pools():
            if pool.name != "default":
                connected.delete_pool(pool.name)


@pytest.fixture(autouse=True)
def aimed_at_the_service(service, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("NEXTPROBE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NEXTPROBE_URL", service.url)
    monkeypatch.setenv("NEXTPROBE_TOKEN", service.token)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(client, monkeypatch, capsys):
    """`run("pools list")`: `main` in this process, which spares an interpreter's start."""
    monkeypatch.setattr(typer.main, "get_command", build_once)

    def run(line, *more, code=0, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["nextprobe", *shlex.split(line), *more])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        with pytest.raises(SystemExit) as stopped:
            main()
        outcome = Outcome(stopped.value.code or 0, *capsys.readouterr())
        assert outcome.code == code, outcome
        return outcome

    return run
