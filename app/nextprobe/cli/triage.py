"""The commands of `nextprobe findings` that change something."""

import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.failures import ExitCode
from nextprobe.cli.finding_views import print_finding
from nextprobe.cli.options import AsJson, PoolFilter, text_option, time_option
from nextprobe.cli.terminal import print_json, remark, say
from nextprobe.problems import InvalidInput
from nextprobe.units import parse_duration

if TYPE_CHECKING:
    from nextprobe.schemas.findings import Triaged

Number = Annotated[int, typer.Argument(help="The finding's number.")]
First = Annotated[int | None, typer.Argument(help="The finding's number.", show_default=False)]
More = Annotated[list[int] | None, typer.Argument(help="Further numbers.", show_default=False)]
Version = Annotated[
    str | None,
    text_option(
        "N,...",
        "The version that you saw, one for each number. A finding that has changed is skipped.",
    ),
]
Indicator = Annotated[
    str | None,
    text_option("NAME", "Every open finding with no evidence but this. A final * is any ending."),
]
Note = Annotated[str | None, text_option("TEXT", "What was done, or why.")]

_VERSIONS = re.compile(r"[0-9]{1,10}(?:,[0-9]{1,10})*")


def acknowledge(
    number: First = None,
    more: More = None,
    indicator: Indicator = None,
    pool: PoolFilter = None,
    version: Version = None,
    note: Note = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Say that you are on one or more findings."""
    chosen = _chosen(number, more, indicator, version)
    with connect(url, token) as client:
        if chosen and len(chosen) == 1 and pool is None:
            found = client.acknowledge_finding(chosen[0][0], note=note, version=chosen[0][1])
            print_finding(found, as_json)
        else:
            done = client.acknowledge_findings(chosen, indicator=indicator, pool=pool, note=note)
            _print_triaged(done, "Acknowledged", as_json)


def close(
    number: First = None,
    more: More = None,
    resolution: Annotated[
        Literal["fixed", "false_positive", "accepted"] | None,
        typer.Option(
            "--resolution",
            "--as",
            help="false_positive and accepted silence its indicators, and do not count as attacks.",
            show_default="fixed",
        ),
    ] = None,
    until: Annotated[
        str | None, time_option("When that silence ends: a duration such as 30d, or a time.")
    ] = None,
    indicator: Indicator = None,
    pool: PoolFilter = None,
    version: Version = None,
    note: Note = None,
    accept_ports: Annotated[
        bool, typer.Option("--accept-ports", help="Expect the ports that the scan found.")
    ] = False,
    not_repaired: Annotated[
        bool, typer.Option("--not-repaired", help="Leave the component under repair.")
    ] = False,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Close one or more findings."""
    chosen, end = _chosen(number, more, indicator, version), until and _end(until)
    with connect(url, token) as client:
        if chosen and len(chosen) == 1 and pool is None:
            closed = client.close_finding(
                chosen[0][0],
                note=note,
                accept_ports=accept_ports,
                repaired=not not_repaired,
                resolution=resolution,
                until=end,
                version=chosen[0][1],
            )
            print_finding(closed, as_json)
            return
        if accept_ports:
            raise typer.BadParameter("--accept-ports takes one finding, and no --pool")
        done = client.close_findings(
            chosen,
            indicator=indicator,
            pool=pool,
            note=note,
            repaired=not not_repaired,
            resolution=resolution,
            until=end,
        )
    _print_triaged(done, "Closed", as_json)


def reopen(
    number: Number, note: Note = None, as_json: AsJson = False, url: Url = None, token: Token = None
) -> None:
    """Take a close back, with its silences and its effect on learning."""
    with connect(url, token) as client:
        print_finding(client.reopen_finding(number, note=note), as_json)


def lift(
    number: Annotated[int, typer.Argument(help="Its number in `nextprobe findings silences`.")],
    url: Url = None,
    token: Token = None,
) -> None:
    """Lift a silence, so that its indicator opens a finding again."""
    with connect(url, token) as client:
        client.lift_silence(number)
    say(f"Lifted silence {number}.")


def _chosen(
    first: int | None, more: list[int] | None, indicator: str | None, versions: str | None
) -> list[tuple[int, int | None]] | None:
    """Each number, with the version that the user saw."""
    numbers = [] if first is None else [first, *(more or ())]
    if bool(numbers) == (indicator is not None):
        raise typer.BadParameter("give findings' numbers, or else --indicator")
    if versions is None:
        return [(number, None) for number in numbers] or None
    if not _VERSIONS.fullmatch(versions) or versions.count(",") + 1 != len(numbers):
        raise typer.BadParameter("give one for each finding, as in 2,1,1", param_hint="--version")
    return list(zip(numbers, map(int, versions.split(",")), strict=True))


def _end(until: str) -> float | str:
    """A plain number is a time, as everywhere else, and not a duration."""
    if not until.replace(".", "").isdigit():
        with suppress(InvalidInput):
            return time.time() + parse_duration(until)
    return until


def _print_triaged(triaged: "Triaged", verb: str, as_json: bool) -> None:
    if as_json:
        print_json(triaged)
    else:
        numbers = f": {', '.join(map(str, triaged.done))}" if triaged.done else ""
        say(f"{verb} {words.counted(len(triaged.done), 'finding')}{numbers}.")
        for skipped in triaged.skipped:
            remark(f"Skipped finding {skipped.id}: {skipped.error}")
    if triaged.skipped:
        raise typer.Exit(ExitCode.PARTLY_DONE)
