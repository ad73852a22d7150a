from contextlib import ExitStack, closing
from itertools import count

import pytest

from tests.dashboard.service import Pool, running_service
from tests.dashboard.visits import IDLE, Visit, launched_browser
from tests.support.servers import TOKEN

_pool_numbers = count(1)


# Not for the whole session: Playwright runs an event loop, which other tests cannot share.
@pytest.fixture(scope="package")
def browser():
    with launched_browser() as running:
        yield running


@pytest.fixture(scope="package")
def shared_server(tmp_path_factory):
    with running_service(f"sqlite:///{tmp_path_factory.mktemp('dashboard')}/shared.db") as running:
        yield running


@pytest.fixture
def pool(shared_server):
    """A new pool. Its keys see no other, so tests share a server and nothing else."""
    return Pool(shared_server, f"pool-{next(_pool_numbers)}")


@pytest.fixture(scope="package")
def shared_tab(browser, shared_server):
    """Loading the page takes longer than most tests, so they take turns in one tab."""
    with closing(browser.new_context(reduced_motion="reduce")) as context:
        tab = Visit(context.new_page(), shared_server.url)
        tab.open(IDLE)
        yield tab


@pytest.fixture
def tab(shared_tab):
    """Nobody is signed in. The test fails if the page misbehaves."""
    yield shared_tab
    shared_tab.leave()
    faults, shared_tab.faults, shared_tab.requests = shared_tab.faults, [], []
    assert faults == []


@pytest.fixture
def admin(tab, pool):
    """The tab, signed in with an admin key of `pool`."""
    return tab.sign_in(pool.key("admin"))


@pytest.fixture
def analyst(tab, pool):
    return tab.sign_in(pool.key("analyst"))


@pytest.fixture
def owner(tab):
    """The tab, signed in with an admin key for all pools."""
    return tab.sign_in(TOKEN)


@pytest.fixture
def visit(browser):
    """`visit(url, **context_options)` opens a new tab. The test fails if its page misbehaves."""
    visits = []
    with ExitStack() as stack:

        def start(url, **options):
            context = stack.enter_context(closing(browser.new_context(**options)))
            visits.append(Visit(context.new_page(), url))
            return visits[-1]

        yield start
    assert [fault for each in visits for fault in each.faults] == []
