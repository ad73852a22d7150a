"""Draws the paper's three numerical figures. Needs Matplotlib, the extra `plot`."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nextprobe.simulation.paper import PaperResults

_SLOTS_DRAWN = 100


def draw_figures(results: PaperResults, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    drawings = {"index": _index, "short-horizon": _short_horizon, "long-run": _long_run}
    paths = []
    for name, draw in drawings.items():
        figure = Figure(figsize=(6.4, 4.2), dpi=150, layout="constrained")
        axes = figure.subplots()
        draw(axes, results)
        axes.legend(frameon=False)
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        paths.append(folder / f"{name}.png")
        figure.savefig(paths[-1])
    return paths


def _index(axes: Axes, results: PaperResults) -> None:
    index = results.index.index
    slots = range(1, len(index))
    axes.plot(slots, index[1:], "o-", label="Last seen healthy")
    axes.plot(slots, index[:-1], "s--", label="Last seen abnormal")
    axes.set(title="The Whittle index", xlabel="Slots since the last probe", ylabel="Index")


def _short_horizon(axes: Axes, results: PaperResults) -> None:
    example = results.short_horizon
    slots = range(1, len(example.optimum) + 1)
    axes.plot(slots, example.whittle, "o-", markerfacecolor="none", markersize=9, label="Whittle")
    axes.plot(slots, example.optimum, "x--", label="Optimum")
    axes.set(
        title="Four components, one probe a slot", xlabel="Slots", ylabel="Expected total cost"
    )


def _long_run(axes: Axes, results: PaperResults) -> None:
    policies = results.long_run.named_policies()
    slots = range(1, _SLOTS_DRAWN + 1)
    # The first two nearly coincide, so the second is dashed over the first.
    for (name, policy), style in zip(policies.items(), ("-", "--", "-."), strict=True):
        label = f"{name} ({policy.long_run_cost:.3f} a slot)"
        axes.plot(slots, policy.total_costs[:_SLOTS_DRAWN], style, linewidth=2, label=label)
    axes.set(
        title="Eight components, two probes a slot", xlabel="Slots", ylabel="Expected total cost"
    )
