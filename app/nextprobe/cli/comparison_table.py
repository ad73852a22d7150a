"""The table that `nextprobe simulate` prints."""

import math
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from nextprobe.simulation.comparison import Comparison, Estimate


def print_comparison(comparison: "Comparison") -> None:
    unit, seconds = comparison.time_unit
    bound = comparison.lower_bound
    table = Table("Policy", box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    table.pad_edge = False
    for header in (
        "Cost\na slot",
        "Of round\nrobin",
        *(["Of\nbound"] if bound else []),
        f"Detection,\nmean {unit}",
        "95th\npct.",
        "Still\nopen",
    ):
        table.add_column(header, justify="right", overflow="fold")
    for result in comparison.results:
        tail = result.p95_time_to_detection
        table.add_row(
            result.policy,
            _with_margin(result.cost),
            _with_margin(result.of_round_robin, decimals=3),
            *([f"{result.of_lower_bound:.3f}"] if bound else []),
            _with_margin(result.mean_time_to_detection, seconds, decimals=1),
            "-" if tail is None else f"{tail / seconds:,.1f}",
            f"{result.unfound:,.0f}",
            style="bold" if result.policy == "learned" else None,
        )
    console = Console(highlight=False, markup=False)
    console.print(comparison.title, "", table, "", sep="\n")
    if bound is not None:
        console.print(f"Lower bound: {bound:,.{_decimals(bound)}f} a slot.")
    console.print("± gives a 95% confidence interval.", *comparison.notes, sep="\n")


def _with_margin(estimate: "Estimate | None", unit: float = 1, decimals: int | None = None) -> str:
    if estimate is None:
        return "-"
    value, margin = estimate.value / unit, estimate.margin / unit
    decimals = _decimals(value) if decimals is None else decimals
    return f"{value:,.{decimals}f} ±{margin:,.{decimals}f}"


def _decimals(value: float) -> int:
    """Enough for four significant digits."""
    return min(max(3 - math.floor(math.log10(value)), 0), 8) if value > 0 else 0
