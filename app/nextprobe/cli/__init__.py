"""The `nextprobe` command. Commands import what they need as they run, so `--help` is quick."""

import sys

import typer

from nextprobe.cli.agent import agent
from nextprobe.cli.serve import backup, serve
from nextprobe.problems import Problem

app = typer.Typer(help="Tells security probes which components to inspect next.")
app.command()(serve)
app.command()(backup)
app.command()(agent)


def main() -> None:
    try:
        app()
    except Problem as problem:
        sys.exit(f"nextprobe: {problem}")
