"""`nextprobe learned`: which labels and alerts have proved to matter in a pool."""

from typing import TYPE_CHECKING

from nextprobe.cli import words
from nextprobe.cli.connection import Token, Url, connect
from nextprobe.cli.options import AsJson, Pool
from nextprobe.cli.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from nextprobe.schemas.learned import AlertRecord, LabelEffect


def learned(
    pool: Pool = "default", as_json: AsJson = False, url: Url = None, token: Token = None
) -> None:
    """Show which labels, groups and alerts have proved to matter, with 90% intervals."""
    with connect(url, token) as client:
        view = client.learned(pool)
    if as_json:
        print_json(view)
        return
    say(view.summary)
    if view.findings_linger:
        say("Findings stay after they are found, so a repeated hit is not counted as new.")
    if view.wave_half_life:
        half_life = words.span(view.wave_half_life)
        say(f"A finding raises the risk of its group. Half of that is gone after {half_life}.")
    if view.labels:
        say("")
        print_table(
            ["Label", ">Components", ">Times the rate", "Interval"], map(_label, view.labels)
        )
    if view.alerts:
        say("")
        headers = ["Sensor", "Severity", "Rule", ">Checks", ">Hits", "Hit share", ">With no alert"]
        print_table([*headers, "Verdict"], map(_alert, view.alerts))


def _label(effect: "LabelEffect") -> list[str]:
    times = effect.times
    return [
        f"{effect.name}={effect.value}" if effect.name else f"group {effect.value}",
        f"{effect.components:,}",
        words.number(times.estimate),
        f"{words.number(times.low)} to {words.number(times.high)}",
    ]


def _alert(record: "AlertRecord") -> list[str]:
    return [
        record.sensor,
        record.severity or "all",
        "all" if record.rule is None else words.excerpt(record.rule),
        f"{record.checks:,}",
        f"{record.hits:,}",
        f"{words.percent(record.hit_share.low)} to {words.percent(record.hit_share.high)}",
        words.percent(record.expected_share),
        record.verdict.replace("_", " "),
    ]
