from contextlib import ExitStack, closing

import pytest
from hypothesis import settings

from tests.support.api import Api
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/nextprobe.db"


@pytest.fixture
def postgres_url(cluster):
    yield (url := cluster.create_database())
    cluster.drop_database(url)


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def make_api():
    """`make_api(database_url, **settings)`"""
    with ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(closing(Api(*args, **kwargs)))


@pytest.fixture
def api(database_url, make_api):
    """A test that takes this runs on both databases."""
    return make_api(database_url)


@pytest.fixture
def sqlite_api(sqlite_url, make_api):
    """For what never reaches the database."""
    return make_api(sqlite_url)


@pytest.fixture
def server(sqlite_url):
    with ServerProcess(sqlite_url) as running:
        yield running
