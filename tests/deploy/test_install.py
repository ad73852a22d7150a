"""The package as a user installs it: outside the checkout, with only what it declares."""

import shutil
import sys

import pytest

from tests.deploy.shipped import ROOT, attempt, run
from tests.support.programs import require_program
from tests.support.servers import ServerProcess

LOCK = ROOT / "requirements.lock"
DASHBOARD = ROOT / "app/nextprobe/dashboard"


def uv(*arguments):
    """From uv's cache, which `make test` has filled, and else from the network."""
    command = [sys.executable, "-m", "uv", *arguments]
    if attempt(*command, "--offline").returncode != 0:
        run(*command)


@pytest.fixture
def source(tmp_path):
    """What a build reads, with changes that are not yet committed."""
    folder = tmp_path / "source"
    for name in ("app", "migrations"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """Shared, as compiling the dependencies takes longer than all the rest."""
    folder = tmp_path_factory.mktemp("venv")
    uv("venv", folder, "--python", sys.executable)
    return folder


def wheel_from_the_sdist(source):
    uv("build", source, "--python", sys.executable, "-b", LOCK)  # It builds one from the other.
    return next(source.glob("dist/*.whl"))


def git_url(source):
    git = [require_program("git", "git"), "-C", source]
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, *author, "commit", "--no-gpg-sign", "--no-verify", "--message", "Release")
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel_from_the_sdist, git_url])
def test_an_installed_package_migrates_and_serves(package, source, venv, sqlite_url, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)  # It could lead back to the checkout.
    uv("pip", "uninstall", "--python", venv, "nextprobe")
    uv("pip", "install", "--python", venv, "-c", LOCK, "-b", LOCK, package(source))
    shutil.rmtree(source)

    with ServerProcess(sqlite_url, program=[venv / "bin/nextprobe"]) as server:
        server.http.put("/v1/components/db-1", json={}).raise_for_status()
        assert server.http.get("/v1/schedule").json()["items"][0]["component"] == "db-1"

        assert server.http.get("/").content == (DASHBOARD / "index.html").read_bytes()
        for asset in [
            *DASHBOARD.rglob("*.js"),
            *DASHBOARD.rglob("*.css"),
            *DASHBOARD.rglob("*.svg"),
        ]:
            served = server.http.get(f"/assets/{asset.relative_to(DASHBOARD)}")
            assert served.content == asset.read_bytes()
        for path in ("/docs", "/assets/swagger-ui-bundle.js", "/openapi.json"):
            server.http.get(path).raise_for_status()
