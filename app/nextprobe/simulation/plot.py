"""Draws a comparison. Needs Matplotlib, the extra `plot`."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nextprobe.simulation.comparison import Comparison, Estimate

_HIGHLIGHT, _PLAIN, _INK = "#1f6fb2", "#b4bcc6", "#222222"


def draw_comparison(comparison: Comparison) -> Figure:
    results = comparison.results
    figure = Figure(figsize=(10, 1.9 + 0.38 * len(results)), dpi=150, layout="constrained")
    figure.suptitle(comparison.title)
    cost, detection = figure.subplots(1, 2, sharey=True)
    names = [result.policy for result in results]

    _bars(cost, names, [result.cost for result in results], 1.0)
    cost.set(xlabel="Cost a slot", yticks=range(len(names)), yticklabels=names)
    cost.invert_yaxis()
    if comparison.lower_bound is not None:
        cost.axvline(comparison.lower_bound, color=_INK, linestyle="--", label="Lower bound")

    unit, seconds = comparison.time_unit
    _bars(detection, names, [result.mean_time_to_detection for result in results], seconds)
    tails = [(result.p95_time_to_detection or math.nan) / seconds for result in results]
    detection.plot(tails, range(len(names)), "D", color=_INK, markersize=5, label="95th percentile")
    detection.set(xlabel=f"Mean time to detection, {unit}")

    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _bars(axes: Axes, names: list[str], values: Sequence[Estimate | None], unit: float) -> None:
    axes.barh(
        range(len(names)),
        [each.value / unit if each else 0.0 for each in values],
        xerr=[each.margin / unit if each else 0.0 for each in values],
        color=[_HIGHLIGHT if name == "learned" else _PLAIN for name in names],
        height=0.65,
        error_kw={"ecolor": _INK, "capsize": 2, "elinewidth": 1},
    )
    axes.set_axisbelow(True)
    axes.grid(axis="x", alpha=0.3)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)
