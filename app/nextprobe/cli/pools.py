"""`nextprobe pools`."""

import re
import shlex
from typing import Annotated

import typer

from nextprobe.cli import pool_fields, words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.hints import near_match, why_empty
from nextprobe.cli.options import AsJson, Yes, changes, confirm, group, switch, text_option
from nextprobe.cli.terminal import print_fields, print_json, print_list, remark, say
from nextprobe.problems import quoted
from nextprobe.vocabulary import Alerting, Policy, Repair

app = group("Sets of components that share one budget.")

Name = Annotated[str, typer.Argument(help="The pool.")]

_CLEARABLE: dict[str, object] = {
    "max_interval": None,
    "peak": None,
    "blackouts": [],
    "max_running": None,
}
_BLACKOUT = re.compile(
    r"(?:(?P<days>.+?) +)?(?P<start>\d\S*)\.\.(?P<end>\d\S*)(?: +(?P<timezone>\S+))?"
)


@app.command("list")
def list_pools(as_json: AsJson = False, url: Url = None, token: Token = None) -> None:
    """List the pools."""
    with connect(url, token) as client:
        print_list(
            client.pools(),
            {
                "Pool": lambda pool: pool.name,
                ">Components": lambda pool: f"{pool.components:,}",
                "Budget": pool_fields.budget,
                "Policy": lambda pool: pool.policy,
                "Longest gap": lambda pool: words.setting(pool.max_interval) or words.NOTHING,
            },
            empty="This key may use no pool.",
            as_json=as_json,
        )


@app.command()
def show(
    name: Name = "default", as_json: AsJson = False, url: Url = None, token: Token = None
) -> None:
    """Show a pool's state, what needs attention, and its settings."""
    with connect(url, token) as client:
        pool, summary = client.pool(name), client.summary(name)
        hint = (
            None
            if pool.components or as_json
            else why_empty(client, name, advice="Run `nextprobe pools show {}`.")
        )
    if as_json:
        print_json({**dict(pool), "summary": summary})
        return
    fields = pool_fields.concerns(summary) | pool_fields.settings(pool) | pool_fields.state(summary)
    print_fields(pool_fields.headline(summary), fields)
    if hint:
        remark(hint)


@app.command("set")
def set_pool(
    name: Name,
    slot: Annotated[str | None, text_option("DURATION", "Length of a slot, such as 15m.")] = None,
    budget: Annotated[
        int | None, text_option("K", "Checks in each slot. One with an effort of 2 counts twice.")
    ] = None,
    policy: Annotated[
        Policy | None, typer.Option(help="How components are ranked for checks.")
    ] = None,
    peak: Annotated[
        int | None, text_option("N", "With --policy relaxed: the most probes in one slot.")
    ] = None,
    max_interval: Annotated[
        str | None, text_option("DURATION", "Longest allowed gap between checks.")
    ] = None,
    repair: Annotated[
        Repair | None,
        typer.Option(help="With manual, an abnormal component waits until it is repaired."),
    ] = None,
    blackout: Annotated[
        list[str] | None,
        text_option(
            "WINDOW",
            "A time without probes, as in 'mon-fri 22:00..06:00 Europe/Berlin' or 'last sunday"
            " 01:00..05:00'. Repeat the option for several. They replace the pool's present ones.",
        ),
    ] = None,
    stop_in_blackout: Annotated[
        bool | None, switch("Stop checks that are running when a blackout begins.")
    ] = None,
    max_running: Annotated[int | None, text_option("N", "The most checks at one time.")] = None,
    close_when_clear: Annotated[bool | None, switch("A healthy check closes a finding.")] = None,
    alerts: Annotated[
        Alerting | None,
        typer.Option(help="Weigh alerts by what they have proved worth, or always act on them."),
    ] = None,
    sensitivity: Annotated[
        float | None,
        text_option("CHANCE", "The chance that a check finds a compromise, such as 0.9."),
    ] = None,
    repair_success: Annotated[
        float | None, text_option("CHANCE", "The chance that the repair after a finding works.")
    ] = None,
    unset: Annotated[
        list[str] | None,
        text_option("SETTING", "Clear max-interval, peak, max-running or blackouts."),
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Create a pool, or change the settings that are given."""
    settings = changes(
        unset,
        _CLEARABLE,
        slot=slot,
        budget=budget,
        policy=policy,
        peak=peak,
        max_interval=max_interval,
        repair=repair,
        blackouts=[_read_blackout(text) for text in blackout] if blackout else None,
        stop_in_blackout=stop_in_blackout,
        max_running=max_running,
        close_when_clear=close_when_clear,
        alerts=alerts,
        sensitivity=sensitivity,
        repair_success=repair_success,
    )
    with connect(url, token) as client:
        known = [each.name for each in client.pools()]
        pool = client.set_pool(name, **settings)
    if as_json:
        print_json(pool)
    else:
        title = f"Pool {name}" if name in known else f"Created a new pool, {name}"
        print_fields(title, pool_fields.settings(pool))
    # It does not ask first: a script that creates dmz-1 and dmz-2 may run on a terminal too.
    if name not in known and (meant := near_match(name, known)):
        remark(
            f"Warning: there was no pool {name}, so it was created. Did you mean {meant}? That one"
            f" is unchanged. To undo this, run `nextprobe pools delete {shlex.quote(name)}`."
        )


@app.command()
def pause(name: Name, url: Url = None, token: Token = None) -> None:
    """Hand out nothing from a pool until it is resumed."""
    with connect(url, token) as client:
        client.set_pool(name, create=False, paused=True)
    say(f"Paused the pool {name}.")


@app.command()
def resume(name: Name, url: Url = None, token: Token = None) -> None:
    """End a pool's pause."""
    with connect(url, token) as client:
        pool = client.set_pool(name, create=False, paused=False)
    say(f"Resumed the pool {name}: {pool_fields.budget(pool)}.")


@app.command()
def delete(name: Name, yes: Yes = False, url: Url = None, token: Token = None) -> None:
    """Delete a pool that is empty."""
    confirm(f"Delete the pool {name}?", yes)
    with connect(url, token) as client:
        client.delete_pool(name)
    say(f"Deleted the pool {name}.")


def _read_blackout(text: str) -> dict[str, object]:
    match = _BLACKOUT.fullmatch(text.strip())
    if match is None:
        raise typer.BadParameter(
            f"{quoted(text)} is not like 22:00..06:00 or 'sat,sun 22:00..06:00 Europe/Berlin'",
            param_hint="--blackout",
        )
    window: dict[str, object] = {name: part for name, part in match.groupdict().items() if part}
    return window | ({"days": match["days"].split(",")} if match["days"] else {})
