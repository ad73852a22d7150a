from contextlib import ExitStack, closing
from itertools import count

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.visits import PATIENCE, Pool, Visit
from tests.support.programs import require_program
from tests.support.servers import ServerProcess

_ARGUMENTS = [
    "--no-sandbox",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_pool_numbers = count(1)

expect.set_options(timeout=PATIENCE)


# Not for the whole session: Playwright runs an event loop, which other tests cannot share.
@pytest.fixture(scope="package")
def browser():
    chromium = require_program("chromium", "chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=chromium, args=_ARGUMENTS)) as running,
    ):
        yield running


@pytest.fixture(scope="package")
def shared_server(tmp_path_factory):
    with ServerProcess(f"sqlite:///{tmp_path_factory.mktemp('dashboard')}/shared.db") as running:
        yield running


@pytest.fixture
def pool(shared_server):
    """A new pool. Its keys see no other, so tests share a server and nothing else."""
    return Pool(shared_server, f"pool-{next(_pool_numbers)}")


@pytest.fixture
def visit(browser):
    """`visit(url, **context_options)`. The test fails if a page misbehaves."""
    visits = []
    with ExitStack() as stack:

        def start(url, **options):
            context = stack.enter_context(closing(browser.new_context(**options)))
            visits.append(Visit(context.new_page(), url))
            return visits[-1]

        yield start
    assert [fault for each in visits for fault in each.faults] == []


@pytest.fixture
def admin(visit, pool):
    """A visit with an admin key of `pool`."""
    return visit(pool.server.url).with_key(pool.key("admin"))
