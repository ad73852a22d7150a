import gc
import os
import shutil
from contextlib import ExitStack, closing

import pytest
from hypothesis import settings
from xdist.scheduler import LoadScopeScheduling

from nextprobe.storage.database import Database
from nextprobe.storage.migrate import migrate
from tests.support.api import Api
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Tests that take one of these start from a copy of a migrated database, which is quicker than
# migrating. All others start from an empty one.
_RUNNING_SERVICES = {"api", "sqlite_api", "server"}


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """More workers than cores, as many tests wait for a server."""
    return min(2 * (os.cpu_count() or 1), 8)


class _BySharedSetup(LoadScopeScheduling):
    """One worker takes a whole file, or all the files that share the browser."""

    def _split_scope(self, nodeid):
        if nodeid.startswith("tests/simulation/"):
            return nodeid  # These are slow and come last, so whole files would leave workers idle.
        return "browser" if nodeid.startswith("tests/dashboard/") else nodeid.partition("::")[0]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    return _BySharedSetup(config, log)


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk all the imported modules.


def _migrated(url):
    with closing(Database(url)) as database:
        migrate(database)
    return url


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture(scope="session")
def sqlite_template(tmp_path_factory):
    file = tmp_path_factory.mktemp("template") / "nextprobe.db"
    _migrated(f"sqlite:///{file}")
    return file


@pytest.fixture(scope="session")
def postgres_template(cluster):
    return _migrated(cluster.create_database())


@pytest.fixture
def sqlite_url(request, tmp_path):
    if _RUNNING_SERVICES.intersection(request.fixturenames):
        shutil.copy(request.getfixturevalue("sqlite_template"), tmp_path)
    return f"sqlite:///{tmp_path}/nextprobe.db"


@pytest.fixture
def postgres_url(request, cluster):
    if _RUNNING_SERVICES.intersection(request.fixturenames):
        url = cluster.create_database(like=request.getfixturevalue("postgres_template"))
    else:
        url = cluster.create_database()
    yield url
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
