import shutil

import pytest

from tests.deploy.shipped import DEPLOY


@pytest.fixture(scope="session")
def copy_deploy(tmp_path_factory):
    """Makes a deploy/ as a fresh clone has it, without the secrets of whoever runs the tests."""
    return lambda: shutil.copytree(
        DEPLOY,
        tmp_path_factory.mktemp("clone") / "deploy",
        ignore=shutil.ignore_patterns("secrets", ".env", "compose.override.yaml"),
    )
