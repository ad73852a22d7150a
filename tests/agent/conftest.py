import os

import pytest

from nextprobe.client import Client
from tests.agent.support import Gate
from tests.support.servers import ServerProcess


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """One for all these tests, since a start takes longer than most of them."""
    with ServerProcess(f"sqlite:///{tmp_path_factory.mktemp('server')}/db") as running:
        yield running


@pytest.fixture
def client(server):
    if server.process.poll() is not None:
        server.start()
    with Client(server.url, server.token, retries=0) as connected:
        yield connected
        for component in list(connected.components()):
            connected.delete_component(component.id)


@pytest.fixture
def remote(tmp_path, monkeypatch):
    """Puts an `ssh` on the path that runs its command here, through a shell and a pipe."""
    stand_in = tmp_path / "bin/ssh"
    stand_in.parent.mkdir()
    stand_in.write_text('#!/bin/bash\nset -o pipefail; shift; sh -c "$*" | cat\n')
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", f"{stand_in.parent}:{os.environ['PATH']}")
    return ["ssh", "{host}"]


@pytest.fixture
def srv(tmp_path):
    """A folder to scan, with one harmless file."""
    (tmp_path / "srv").mkdir()
    (tmp_path / "srv/index.html").write_text("Welcome to the shop")
    return tmp_path / "srv"


@pytest.fixture
def gate(tmp_path):
    shut = Gate(tmp_path)
    yield shut
    shut.open()
