"""The files under deploy/, and running the programs that read them."""

import re
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def attempt(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def run(*command, **options):
    """The output of a command that has to succeed."""
    done = attempt(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def substituted(text, replacements):
    any_of_them = "|".join(map(re.escape, replacements))
    return re.sub(any_of_them, lambda found: str(replacements[found[0]]), text)
