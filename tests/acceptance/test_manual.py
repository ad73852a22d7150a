"""The manual's commands run, and its references are whole."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from nextprobe.settings import Settings
from tests.support.ports import free_port, wait_until
from tests.support.programs import require_program
from tests.support.servers import environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def shell_blocks(page):
    return re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@contextmanager
def shell(script, folder, **variables):
    """Runs in its own process group, so that whatever it leaves behind can be ended."""
    require_program("curl", "curl")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (folder / "output").open("w") as output:
        process = subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", script],
            cwd=folder,
            env=environment() | {"PATH": path, "MAKEFLAGS": "", "no_proxy": "*", **variables},
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def run(script, folder, **variables):
    with shell(script, folder, **variables) as process:
        assert process.wait() == 0, (folder / "output").read_text()
    return (folder / "output").read_text()


@contextmanager
def serving(command, folder):
    port = free_port()

    def is_ready():
        assert process.poll() is None, (folder / "output").read_text()
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success

    with shell(f"{command} ARGS='--port {port}'", folder) as process:
        wait_until(is_ready, command, timeout=500)
        yield f"http://127.0.0.1:{port}"


@pytest.mark.timeout(900)
def test_the_readme_commands_work_on_a_fresh_copy(tmp_path):
    require_program("make", "make")
    clone = tmp_path / "clone"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "*.db*", "secrets"))
    commands, quick_start = shell_blocks("README.md")
    demo, serve, test = (line.partition("#")[0] for line in commands.splitlines())

    with serving(serve, clone) as url:
        printed = run(quick_start.replace("http://127.0.0.1:8000", url), tmp_path)
    assert '"created":2' in printed and '"accepted":1' in printed
    assert re.search(r'"component":"db-1".*"reason":"new"', printed)
    with serving(demo, clone) as url:
        assert httpx.get(f"{url}/v1/whoami", trust_env=False).json()["simulated"]
    assert "pytest" in run(f"{test} --dry-run", clone)  # For real, it would run this test again.


def test_the_tutorial_leads_to_a_finding(tmp_path):
    port, sites = str(free_port()), str(free_port())
    script = "\n".join(shell_blocks("docs/tutorial.md"))
    script = re.sub("8000|8081", lambda match: port if match[0] == "8000" else sites, script)
    script = script.replace("nextprobe serve", f"nextprobe serve --port {port}")
    printed = run(script, tmp_path, NEXTPROBE_URL=f"http://127.0.0.1:{port}")
    assert "not a real shell" in printed


def test_the_reference_has_every_route_and_setting(sqlite_api):
    paths = sqlite_api.get("/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert set(re.findall(r"`([A-Z]+ /\S+)`", (ROOT / "docs/api.md").read_text())) == routes
    settings = {f"NEXTPROBE_{name.upper()}" for name in Settings.model_fields}
    assert set(re.findall(r"NEXTPROBE_\w+", (ROOT / "docs/settings.md").read_text())) == settings


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
