"""All output of the commands. Results go to stdout, and everything about them to stderr."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import typer
from rich.cells import cell_len

CLOSED_PIPE = 141  # What a shell reports for a program that SIGPIPE ended.

_GAP = "  "


def visible(text: str) -> str:
    """One line, in which a character that could steer a terminal is spelled out."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def write(output: str | bytes) -> None:
    """To stdout, as it is."""
    try:
        typer.echo(output, nl=False)
    except BrokenPipeError:
        # Or Python would complain when it flushes the rest at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(CLOSED_PIPE) from None


def write_file(data: bytes) -> None:
    """A file's exact bytes, unless a terminal would have to show them."""
    if sys.stdout.isatty():
        say(*(line.decode(errors="replace") for line in data.splitlines()))
    else:
        write(data)


def say(*lines: str) -> None:
    write("".join(f"{visible(line)}\n" for line in lines))


def remark(line: str) -> None:
    typer.echo(visible(line), err=True)


def print_json(document: object) -> None:
    """Models, or lists and dictionaries of them. In ASCII, so it is safe on a terminal too."""
    from pydantic_core import to_jsonable_python

    write(json.dumps(to_jsonable_python(document), indent=2) + "\n")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """One line a row, never wrapped or cut, so that ids can be copied and `grep` works.

    A header that starts with `>` aligns its column to the right. Rich's own tables take
    minutes over a large fleet.
    """
    lines = [[header.removeprefix(">") for header in headers]]
    lines += [[visible(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def aligned(cell: str, header: str, width: int) -> str:
        padding = " " * (width - cell_len(cell))
        return padding + cell if header.startswith(">") else cell + padding

    head, *body = (_GAP.join(map(aligned, line, headers, widths)).rstrip() for line in lines)
    write("\n".join([_bold(head), *body, ""]))


def print_fields(title: str, fields: Mapping[str, str | None]) -> None:
    """One thing, a field a line. Fields without a value are left out."""
    shown = {name: value for name, value in fields.items() if value}
    width = max(map(len, shown))
    write(f"{_bold(visible(title))}\n")
    for name, value in shown.items():
        first, *others = value.replace("\r\n", "\n").rstrip("\n").expandtabs().split("\n")
        say(f"  {name:{width}}{_GAP}{first}", *(f"  {'':{width}}{_GAP}{line}" for line in others))


@contextmanager
def progress(activity: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal's stderr, and a function that advances it. With no total it pulses."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(visible(activity), total=total)
        yield lambda done: bar.advance(task, done)


def _bold(text: str) -> str:
    """`typer.echo` drops the style again unless stdout is a terminal."""
    return text if os.environ.get("NO_COLOR") else typer.style(text, bold=True)
