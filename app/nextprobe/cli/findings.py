"""`nextprobe findings`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.failures import ExitCode
from nextprobe.cli.options import AsJson, Limit, PoolFilter, group, text_option
from nextprobe.cli.terminal import print_fields, print_json, print_list

if TYPE_CHECKING:
    from nextprobe.client import Finding

app = group("Components that were found abnormal.")

Number = Annotated[int, typer.Argument(help="The finding's number.")]


@app.command("list")
def list_findings(
    pool: PoolFilter = None,
    component: Annotated[str | None, text_option("ID", "Only this component's.")] = None,
    status: Annotated[Literal["open", "closed", "all"], typer.Option(help="Which ones.")] = "open",
    check: Annotated[bool, typer.Option("--check", help="Exit with 7 if there is any.")] = False,
    limit: Limit = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """List findings, newest first."""
    with connect(url, token) as client:
        found = print_list(
            client.findings(pool, component=component, status=status),
            {
                ">Finding": lambda each: str(each.id),
                "Component": lambda each: each.component,
                "Pool": lambda each: each.pool,
                "Status": lambda each: each.status,
                "Detected": lambda each: words.relative(each.detected_at),
                "Evidence": lambda each: words.excerpt(each.detail),
            },
            empty="No findings." if status == "all" else f"No {status} findings.",
            as_json=as_json,
            limit=limit,
        )
    if check and found:
        raise typer.Exit(ExitCode.CHECK_FAILED)


@app.command()
def show(number: Number, as_json: AsJson = False, url: Url = None, token: Token = None) -> None:
    """Show a finding's evidence, and when the compromise began."""
    with connect(url, token) as client:
        _print_finding(client.finding(number), as_json)


@app.command()
def close(
    number: Number,
    note: Annotated[str | None, text_option("TEXT", "What was done.")] = None,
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
    """Close a finding."""
    with connect(url, token) as client:
        closed = client.close_finding(
            number, note=note, accept_ports=accept_ports, repaired=not not_repaired
        )
    _print_finding(closed, as_json)


def _print_finding(finding: "Finding", as_json: bool) -> None:
    if as_json:
        print_json(finding)
        return
    ports = finding.proposed_ports
    print_fields(
        f"Finding {finding.id}, {finding.status}",
        {
            "Component": finding.component,
            "Pool": finding.pool,
            "Began after": words.moment(finding.began_after) or "unknown: no earlier check",
            "Detected": words.moment(finding.detected_at),
            "Last seen": words.moment(finding.last_seen_at),
            "Seen": words.counted(finding.sightings, "time"),
            "Sensor": finding.sensor,
            "Open ports": None if ports is None else ", ".join(ports) or "none",
            "Closed": words.moment(finding.closed_at),
            "Closed by": finding.closed_by,
            "Note": finding.note,
            "Evidence": finding.detail,
        },
    )
