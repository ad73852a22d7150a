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
def gate(tmp_path):
    shut = Gate(tmp_path)
    yield shut
    shut.open()
