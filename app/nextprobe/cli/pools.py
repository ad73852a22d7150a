"""`nextprobe pools`."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.options import AsJson, Yes, changes, confirm, group, text_option
from nextprobe.cli.terminal import print_fields, print_json, print_list, say
from nextprobe.problems import quoted
from nextprobe.vocabulary import Policy, Repair

if TYPE_CHECKING:
    from nextprobe.client import Blackout, Pool, PoolSummary

app = group("Sets of components that share one budget.")

Name = Annotated[str, typer.Argument(help="The pool.")]

_CLEARABLE: dict[str, object] = {"max_interval": None, "peak": None, "blackouts": []}
_BLACKOUT = re.compile(
    r"(?:(?P<days>[A-Za-z,]+) +)?(?P<start>\d\S*)\.\.(?P<end>\d\S*)(?: +(?P<timezone>\S+))?"
)
_ATTENTION = ("overdue", "unreachable", "under_repair", "alerted", "requested", "new", "paused")


@app.command("list")
def list_pools(as_json: AsJson = False, url: Url = None, token: Token = None) -> None:
    """List the pools."""
    with connect(url, token) as client:
        print_list(
            client.pools(),
            {
                "Pool": lambda pool: pool.name,
                ">Components": lambda pool: f"{pool.components:,}",
                "Budget": _budget,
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
    """Show a pool's settings, and what needs attention."""
    with connect(url, token) as client:
        pool, summary = client.pool(name), client.summary(name)
    if as_json:
        print_json({**dict(pool), "summary": summary})
    else:
        print_fields(f"Pool {pool.name}", _settings(pool) | _state(summary))


@app.command("set")
def set_pool(
    name: Name,
    slot: Annotated[str | None, text_option("DURATION", "Length of a slot, such as 15m.")] = None,
    budget: Annotated[int | None, text_option("K", "Probes a slot.")] = None,
    policy: Annotated[Policy | None, typer.Option(help="How to rank.")] = None,
    peak: Annotated[int | None, text_option("N", "For relaxed: most probes in a slot.")] = None,
    max_interval: Annotated[
        str | None, text_option("DURATION", "Longest allowed gap between checks.")
    ] = None,
    repair: Annotated[
        Repair | None,
        typer.Option(help="With manual, an abnormal component waits until it is repaired."),
    ] = None,
    blackout: Annotated[
        list[str] | None,
        text_option("WINDOW", "As in 'sat,sun 22:00..06:00 Europe/Berlin'. Give all, one each."),
    ] = None,
    unset: Annotated[
        list[str] | None, text_option("SETTING", "Clear max-interval, peak or blackouts.")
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
    )
    with connect(url, token) as client:
        pool = client.set_pool(name, **settings)
    if as_json:
        print_json(pool)
    else:
        print_fields(f"Pool {pool.name}", _settings(pool))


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
    say(f"Resumed the pool {name}: {_budget(pool)}.")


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


def _blackout(window: "Blackout") -> str:
    return f"{','.join(window.days or ())} {window.start}..{window.end} {window.timezone}".lstrip()


def _budget(pool: "Pool") -> str:
    rate = f"{words.counted(pool.budget, 'probe')} every {words.setting(pool.slot)}"
    return f"{rate} (paused)" if pool.paused else rate


def _settings(pool: "Pool") -> dict[str, str | None]:
    return {
        "Components": f"{pool.components:,}",
        "Budget": _budget(pool),
        "Policy": pool.policy,
        "Peak": None if pool.peak is None else f"{words.counted(pool.peak, 'probe')} a slot",
        "Longest gap": words.setting(pool.max_interval),
        "Repair": pool.repair,
        "Blackouts": "\n".join(map(_blackout, pool.blackouts)),
    }


def _state(summary: "PoolSummary") -> dict[str, str | None]:
    counts = {name.replace("_", " "): getattr(summary, name) for name in _ATTENTION}
    return {
        "Held": summary.hold and f"the pool {words.hold(summary.hold)}",
        "This slot": f"{summary.budget_used:,} of {summary.capacity:,} leases handed out",
        "Being checked": f"{summary.leased:,}",
        "Likely compromised": f"{words.number(summary.expected_abnormal)}, not yet found",
        "Expected cost": f"{words.number(summary.expected_cost)} a slot",
        "Open findings": f"{summary.open_findings:,}",
        "Of note": ", ".join(f"{count:,} {name}" for name, count in counts.items() if count),
        "Last report": words.relative(summary.last_report_at),
    }
