"""Measurements, and the Markdown tables that they print as."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Row:
    work: str
    unit: str
    ours: Sequence[float]
    baseline: Sequence[float] = ()
    at_most: float | None = None  # for the ratio of medians; with no baseline, for our median
    at_least: float | None = None
    note: str = ""

    @property
    def figure(self) -> float:
        return float(np.median(self.ours) / (np.median(self.baseline) if self.baseline else 1))

    @property
    def is_missed(self) -> bool:
        return self.figure > (self.at_most or np.inf) or self.figure < (self.at_least or 0)

    def cells(self) -> list[str]:
        return [
            self.work,
            spread(self.ours, self.unit) + self.note,
            spread(self.baseline, self.unit),
            number(self.figure) if self.baseline else "",
        ]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def spread(values: Sequence[float], unit: str) -> str:
    """The median, and the 10th and 90th percentiles."""
    if not values:
        return ""
    low, median, high = map(number, np.percentile(values, [10, 50, 90]))
    return f"{median} {unit}" + (f" ({low} to {high})" if len(values) > 1 else "")


def print_rows(title: str, rows: list[Row]) -> list[Row]:
    lines = [
        ["Work", "nextprobe", "Baseline", "Ratio"],
        ["---"] * 4,
        *(row.cells() for row in rows),
    ]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
    return rows


def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started
