"""`nextprobe findings`: listing, showing and exporting. `cli.triage` has what changes them."""

from typing import Annotated, Any, Literal

import typer

from nextprobe.cli import triage, words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.failures import ExitCode
from nextprobe.cli.finding_views import print_finding, summary
from nextprobe.cli.options import AsJson, Limit, PoolFilter, group, text_option
from nextprobe.cli.terminal import print_list, write_file

app = group("Components that were found abnormal.")

Component = Annotated[str | None, text_option("ID", "Only this component's.")]
Status = Annotated[Literal["open", "closed", "all"], typer.Option(help="Which ones.")]
State = Annotated[
    Literal["new", "acknowledged", "cleared", "fixed", "false_positive", "accepted"] | None,
    typer.Option(help="Only those in this state, whatever --status says."),
]
Sensor = Annotated[str | None, text_option("NAME", "Only those that this sensor saw.")]
Indicator = Annotated[
    str | None, text_option("NAME", "Only those with this indicator. A final * is any ending.")
]
MinCost = Annotated[float | None, text_option("COST", "Only on components that cost this or more.")]
OlderThan = Annotated[str | None, text_option("DURATION", "Only those detected over, say, 7d ago.")]
NewerThan = Annotated[str | None, text_option("DURATION", "Only those detected within, say, 6h.")]
Sort = Annotated[
    Literal["newest", "cost", "age", "sensor", "indicator", "state"],
    typer.Option(help="cost puts the dearest first, age the oldest, state the new ones."),
]


@app.command("list")
def list_findings(
    pool: PoolFilter = None,
    component: Component = None,
    status: Status = "open",
    state: State = None,
    sensor: Sensor = None,
    indicator: Indicator = None,
    min_cost: MinCost = None,
    older_than: OlderThan = None,
    newer_than: NewerThan = None,
    sort: Sort = "newest",
    check: Annotated[bool, typer.Option("--check", help="Exit with 7 if there is any.")] = False,
    limit: Limit = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """List findings, by default the open ones, newest first."""
    filters = _filters(state, sensor, indicator, min_cost, older_than, newer_than)
    empty = "No findings." if status == "all" else f"No {status} findings."
    with connect(url, token) as client:
        found = print_list(
            client.findings(pool, component=component, status=status, sort=sort, **filters),
            {
                ">Finding": lambda each: str(each.id),
                "Component": lambda each: each.component,
                "Pool": lambda each: each.pool,
                "Status": lambda each: each.status,
                "State": lambda each: each.state,
                ">Cost": lambda each: words.number(each.cost),
                ">Version": lambda each: str(each.version),
                "Detected": lambda each: words.relative(each.detected_at),
                "Evidence": summary,
            },
            empty="No finding matches." if filters else empty,
            as_json=as_json,
            limit=limit,
        )
    if check and found:
        raise typer.Exit(ExitCode.CHECK_FAILED)


@app.command()
def show(
    number: triage.Number, as_json: AsJson = False, url: Url = None, token: Token = None
) -> None:
    """Show a finding's evidence, and when the compromise began."""
    with connect(url, token) as client:
        print_finding(client.finding(number), as_json)


app.command()(triage.acknowledge)
app.command()(triage.close)
app.command()(triage.reopen)


@app.command()
def export(
    format: Annotated[
        Literal["csv", "ocsf"], typer.Option(help="ocsf is one Detection Finding a line.")
    ] = "csv",
    pool: PoolFilter = None,
    component: Component = None,
    status: Status = "open",
    state: State = None,
    sensor: Sensor = None,
    indicator: Indicator = None,
    min_cost: MinCost = None,
    older_than: OlderThan = None,
    newer_than: NewerThan = None,
    sort: Sort = "newest",
    url: Url = None,
    token: Token = None,
) -> None:
    """Print findings as a file for a spreadsheet or a SIEM."""
    filters = _filters(state, sensor, indicator, min_cost, older_than, newer_than)
    with connect(url, token) as client:
        write_file(
            client.export_findings(
                pool, format=format, component=component, status=status, sort=sort, **filters
            )
        )


@app.command()
def silences(
    pool: PoolFilter = None,
    component: Component = None,
    limit: Limit = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """List the indicators that open no finding on their component."""
    with connect(url, token) as client:
        print_list(
            client.silences(pool, component=component),
            {
                ">Silence": lambda each: str(each.id),
                "Component": lambda each: each.component,
                "Indicator": lambda each: each.indicator,
                "Why": lambda each: each.resolution,
                "Ends": lambda each: words.relative(each.until),
                ">Finding": lambda each: str(each.finding),
                "By": lambda each: each.created_by,
            },
            empty="Nothing is silenced.",
            as_json=as_json,
            limit=limit,
        )


app.command()(triage.lift)


def _filters(*values: object) -> dict[str, Any]:
    names = ("state", "sensor", "indicator", "min_cost", "older_than", "newer_than")
    return {name: value for name, value in zip(names, values, strict=True) if value is not None}
