"""`nextprobe coverage`: proof of how often each component was checked."""

from typing import TYPE_CHECKING, Annotated

import typer

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.failures import ExitCode
from nextprobe.cli.options import AsJson, Limit, PoolFilter, at_most_one, text_option
from nextprobe.cli.terminal import print_json, print_list, progress, say, write_file
from nextprobe.formats.csv_output import csv_lines

if TYPE_CHECKING:
    from nextprobe.client import Coverage, CoverageRow


def coverage(
    pool: PoolFilter = None,
    start: Annotated[str | None, text_option("TIME", "By default, 90 days before the end.")] = None,
    end: Annotated[str | None, text_option("TIME", "By default, now.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 7 if any gap was too long.")
    ] = False,
    limit: Limit = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for a spreadsheet.")] = False,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show each component's last check and longest gap over a period, worst first."""
    at_most_one(csv=as_csv, json=as_json)
    with connect(url, token) as client, progress("Reading the history"):
        report = client.coverage(pool, start=start, end=end)
    report.items.sort(key=lambda row: (row.overdue, row.missed, row.longest_gap), reverse=True)
    missed = sum(row.missed or row.overdue for row in report.items)
    if as_json:
        print_json(report.model_copy(update={"items": report.items[: limit or None]}))
    elif as_csv:
        _print_csv(report.items[: limit or None])
    else:
        _print_report(report, missed, limit)
    if check and missed:
        raise typer.Exit(ExitCode.CHECK_FAILED)


def _print_csv(rows: "list[CoverageRow]") -> None:
    from nextprobe.client import CoverageRow

    cells = (row.model_dump(mode="json").values() for row in rows)
    write_file("".join(csv_lines(list(CoverageRow.model_fields), cells)).encode())


def _print_report(report: "Coverage", missed: int, limit: int | None) -> None:
    total = words.counted(len(report.items), "component")
    say(f"From {words.stamp(report.start)} to {words.stamp(report.end)}")
    say(f"{missed:,} of {total} went unchecked for longer than allowed.", "")
    print_list(
        report.items,
        {
            "Component": lambda row: row.component,
            "Pool": lambda row: row.pool,
            ">Checks": lambda row: f"{row.checks:,}",
            "Last checked": lambda row: words.relative(row.last_checked_at),
            "Longest gap": lambda row: words.span(row.longest_gap),
            "Allowed": lambda row: words.setting(row.max_interval) or words.NOTHING,
            "Status": _status,
        },
        empty="No component existed in this period.",
        as_json=False,
        limit=limit,
    )


def _status(row: "CoverageRow") -> str:
    return ", ".join(name for name in ("overdue", "missed", "paused") if getattr(row, name))
