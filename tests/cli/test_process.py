"""What only a real process shows: imports, pipes, signals and a terminal."""

import os
import pty
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from nextprobe.cli import app
from tests.support.servers import NEXTPROBE

MANUAL = Path(__file__).parents[2] / "docs" / "commands.md"


def on_a_terminal(*arguments, typed=b""):
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen([*NEXTPROBE, *arguments], env=os.environ | {"TERM": "xterm"}, **streams):
        os.close(theirs)
        os.write(ours, typed)
        screen = b""
        with suppress(OSError):  # How Linux says that the other end is closed.
            while part := os.read(ours, 65536):
                screen += part
    os.close(ours)
    return screen.decode()


def every_command(command, path="nextprobe"):
    children = getattr(command, "commands", None)
    if children is None:
        yield path, command
    for name, child in (children or {}).items():
        yield from every_command(child, f"{path} {name}")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "nextprobe", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "schedule" in done.stdout
    assert "typer" in imported
    assert not {"numpy", "fastapi", "sqlalchemy", "pydantic", "httpx"} & imported


def test_the_manual_names_every_command_and_option():
    manual = MANUAL.read_text()
    every_page = "\n".join(page.read_text() for page in MANUAL.parent.rglob("*.md"))
    for path, command in every_command(typer.main.get_command(app)):
        assert f"`{path.removeprefix('nextprobe ')}" in manual, path
        for parameter in command.params:
            # The table of commands has an option's first spelling. Any page may show a second.
            spellings = [name for name in parameter.opts if name.startswith("--")]
            for place, option in enumerate(spellings):
                text = every_page if place else manual
                assert re.search(rf"{option}(?![\w-])", text), (path, option)


def test_version(run):
    assert run("--version").out == f"nextprobe {version('nextprobe')}\n"


def test_a_group_by_itself_shows_its_help(run):
    outcome = run("pools", code=2)
    assert "resume" in outcome.out
    assert outcome.err == ""


def test_bash_completes_a_command():
    asked = {"_NEXTPROBE_COMPLETE": "complete_bash", "COMP_WORDS": "nextprobe pools pa"}
    environment = os.environ | asked | {"COMP_CWORD": "2"}
    assert subprocess.check_output(NEXTPROBE, env=environment, text=True) == "pause\n"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_it_quietly(monkeypatch, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*NEXTPROBE, "pools", "list"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_ends_it_quietly():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        command = [*NEXTPROBE, "plan", "--url", f"http://127.0.0.1:{silent.getsockname()[1]}"]
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            # A shell starts a background job, such as this test run, with SIGINT ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            connection, _ = silent.accept()
            with connection:
                connection.recv(1)
                process.send_signal(signal.SIGINT)
                assert (process.communicate()[1], process.returncode) == (b"", 130)


def test_users_text_cannot_steer_a_terminal(client):
    hostile = "[/bold]:smile:\x1b]0;title\x07\x9b2J\N{RIGHT-TO-LEFT OVERRIDE}"
    client.set_component("db", labels={"note": hostile})
    client.report("db", "abnormal", detail=hostile)
    for command in (["components", "show", "db"], ["findings", "list"], ["export"]):
        screen = on_a_terminal(*command)
        assert "[/bold]:smile:" in screen
        assert not re.search("\x1b]|[\x07\x9b\N{RIGHT-TO-LEFT OVERRIDE}]", screen)


def test_a_terminal_shows_progress_and_is_asked_before_a_deletion(client):
    Path("[red]hosts.txt").write_text("db\n")
    assert "Importing [red]hosts.txt" in on_a_terminal("import", "[red]hosts.txt")
    assert "nothing was changed" in on_a_terminal("components", "delete", "db", typed=b"n\n")
    assert client.component("db")


def test_an_id_that_the_locale_cannot_show_is_spelled_out(client):
    client.set_component("db-ж")
    latin = os.environ | {"PYTHONIOENCODING": "latin-1"}
    assert rb"db-\u0436" in subprocess.check_output([*NEXTPROBE, "components", "list"], env=latin)


def test_the_manuals_examples_run(run):
    Path("assets.csv").write_text("id,cost\ndb-1,25\n")
    blocks = re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    assert len(lines) > 5
    for line in lines:
        run(line.removeprefix("nextprobe ").partition(" > ")[0])
