"""Each shipped file, checked by the program that reads it."""

import itertools
import os
import re
import stat
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from nextprobe.schemas.schedule import LONGEST_WAIT
from tests.deploy.shipped import DEPLOY, ROOT, SERVICES, attempt, run
from tests.support.programs import require_program


@pytest.fixture
def deploy(copy_deploy):
    require_program("openssl", "openssl")
    folder = copy_deploy()
    run(folder / "make-secrets")
    return folder


def compose(folder, *arguments):
    program = require_program("docker-compose", "docker-compose")
    return attempt(program, *arguments, cwd=folder, env={"PATH": os.environ["PATH"]})


def test_compose_without_secrets_says_how_to_make_them(copy_deploy):
    refused = compose(copy_deploy(), "config")
    assert refused.returncode != 0
    assert "run deploy/make-secrets" in refused.stderr


@pytest.mark.parametrize(
    ("profile", "added"),
    [("replicas", {"replica", "proxy"}), ("monitoring", {"prometheus"}), ("agent", {"agent"})],
)
def test_each_profile_is_valid_and_publishes_only_on_loopback(deploy, profile, added):
    done = compose(deploy, "--profile", profile, "config")
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    chosen = {name for name, it in services.items() if profile in it.get("profiles", [profile])}
    assert chosen == {"postgres", "nextprobe", *added}
    for name in chosen:
        assert all("127.0.0.1" in str(port) for port in services[name].get("ports", []))


def test_each_service_is_given_the_secrets_and_files_that_it_reads():
    for name, service in SERVICES.items():
        mounted = [DEPLOY / v.partition(":")[0] for v in service.get("volumes", []) if v[0] == "."]
        files = [file for path in mounted for file in (path.iterdir() if path.is_dir() else [path])]
        text = str(service.get("environment")) + "".join(file.read_text() for file in files)
        assert set(re.findall(r"/run/secrets/(\w+)", text)) == set(service["secrets"]), name


def test_secrets_are_random_private_and_kept(deploy):
    def contents():
        return {
            path.name: path.read_text() for path in [*deploy.glob("secrets/*"), deploy / ".env"]
        }

    first = contents()
    assert first["admin_token"] != first["database_password"]
    assert stat.S_IMODE((deploy / "secrets").stat().st_mode) == 0o700
    run(deploy / "make-secrets")
    assert contents() == first


def test_the_proxy_outwaits_the_longest_poll():
    timeout = re.search(r"proxy_read_timeout (\d+)s;", (DEPLOY / "nginx/nginx.conf").read_text())
    assert int(timeout[1]) > LONGEST_WAIT


def test_every_alert_fires_when_it_should_and_only_then():
    promtool, rules = require_program("promtool", "prometheus"), DEPLOY / "prometheus/rules.yml"
    cases = Path(__file__).with_name("rules_test.yml")
    run(promtool, "check", "rules", rules)
    run(promtool, "test", "rules", cases)
    tested = set(re.findall(r"- alertname: (\w+)", cases.read_text()))
    assert tested == set(re.findall(r"- alert: (\w+)", rules.read_text()))


def test_systemd_accepts_the_units(tmp_path):
    analyze = require_program("systemd-analyze", "systemd")
    for unit in (DEPLOY / "systemd").iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/nextprobe", sys.prefix))
    units = [tmp_path / "nextprobe.service", tmp_path / "nextprobe-agent@web.service"]
    done = attempt(analyze, "verify", *units)
    # An unknown setting is only a warning.
    assert done.returncode == 0 and "nextprobe" not in done.stderr, done.stderr


def test_the_lock_pins_every_requirement_and_names_no_source():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    groups = project["project"]["optional-dependencies"] | project["dependency-groups"]
    wanted = itertools.chain(project["project"]["dependencies"], *groups.values())
    lock = (ROOT / "requirements.lock").read_text()
    pinned = dict(re.findall(r"^([\w-]+)==(\S+)", lock, re.MULTILINE))
    assert "/" not in lock
    for requirement in map(Requirement, wanted):
        version = pinned.get(canonicalize_name(requirement.name))
        assert version and version in requirement.specifier, f"{requirement}: run `make lock`"
