import pytest

from tests.release import RECORDED, RELEASES


@pytest.fixture(params=RELEASES)
def release(request):
    """The folder of one release's recordings."""
    return RECORDED / request.param
