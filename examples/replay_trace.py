"""Replays a trace of compromises against a real server, and compares it with round robin.

The trace is CSV with the columns `component` and `time`. No attack rate is given: the server
learns from its own probes. `nextprobe simulate --trace` does the same faster, with no server.

    python examples/replay_trace.py TRACE.csv [--costs COSTS.csv] [--start 2022-02-09T00:00Z]
"""

import argparse
import csv
import io
import sys
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import cycle, islice
from pathlib import Path

from throwaway import throwaway_server

from nextprobe.client import Client, NextprobeError

# Given a slot and what is abnormal in it, a prober says what it inspected.
Prober = Callable[[int, set[str]], list[str]]


def seconds(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def read_events(path: Path, slot: float) -> dict[int, set[str]]:
    """The components that are compromised in each slot."""
    events = defaultdict(set)
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file)
        for row in rows:
            try:
                events[int(seconds(row["time"]) // slot)].add(row["component"])
            except (KeyError, TypeError, ValueError):
                sys.exit(f"{path}, line {rows.line_num}: expected a component and an ISO 8601 time")
    return events or sys.exit(f"{path} has no events")


def register(client: Client, names: set[str], costs: Path | None) -> dict[str, float]:
    """Import the components as CSV, and return their costs."""
    table = io.StringIO()
    csv.writer(table).writerows([["id"], *([name] for name in sorted(names))])
    client.import_components(table.getvalue().encode())
    if costs:
        client.import_components(costs.read_bytes())
    return {component.id: component.cost for component in client.components()}


def total_cost(
    events: dict[int, set[str]], slots: range, cost: dict[str, float], probe: Prober
) -> float:
    abnormal, total = set[str](), 0.0
    for slot in slots:
        abnormal |= events.get(slot, set())
        total += sum(cost[name] for name in abnormal)
        abnormal -= set(probe(slot, abnormal))
    return total


def replay(client: Client, options: argparse.Namespace) -> None:
    length = client.set_pool("default", slot=options.slot, budget=options.budget).slot
    events = read_events(options.trace, length)
    first = min(events) if options.start is None else int(options.start // length)
    slots = range(first, max(events) + 1)
    cost = register(client, set().union(*events.values()), options.costs)

    def report(slot: int, names: list[str], abnormal: set[str]) -> list[str]:
        client.report_many(
            {"component": name, "state": int(name in abnormal), "observed_at": slot * length}
            for name in names
        )
        return names

    def by_schedule(slot: int, abnormal: set[str]) -> list[str]:
        items = client.schedule(at=(slot + 0.5) * length).items
        return report(slot, [item.component for item in items], abnormal)

    report(first - 1, list(cost), set())
    ours = total_cost(events, slots, cost, by_schedule)
    turns = cycle(cost)
    theirs = total_cost(events, slots, cost, lambda *_: list(islice(turns, options.budget)))
    print(f"{len(cost):,} components, {len(slots):,} slots, {options.budget} probes a slot")
    print(f"nextprobe    {ours:,.0f}")
    print(f"Round robin  {theirs:,.0f}")
    print(f"Score        {ours / theirs:.3f}" if theirs else "No event falls in these slots.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("trace", type=Path)
    parser.add_argument("--costs", type=Path, help="CSV of id and cost; by default all cost 1")
    parser.add_argument("--start", type=seconds, help="by default, the first event")
    parser.add_argument("--slot", default="6h")
    parser.add_argument("--budget", type=int, default=24)
    options = parser.parse_args()
    try:
        with throwaway_server() as client:
            replay(client, options)
    except (OSError, NextprobeError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
