"""System programs that some tests need."""

import os
import shutil

import pytest


def require_program(name, debian_package, folders=()):
    """The program's path. Skips the test where it is missing, except in CI."""
    search = os.pathsep.join([*map(str, folders), os.environ.get("PATH", ""), "/usr/sbin"])
    path = shutil.which(name, path=search)
    if path is None:
        message = f"{name} is not installed; on Debian: apt-get install {debian_package}"
        if os.environ.get("CI"):
            pytest.fail(message)
        pytest.skip(message)
    return path
