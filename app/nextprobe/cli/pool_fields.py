"""A pool's settings and state, in words."""

from typing import TYPE_CHECKING

from nextprobe.cli import words

if TYPE_CHECKING:
    from nextprobe.client import Blackout, Pool, PoolSummary

_OF_NOTE = ("overdue", "unreachable", "under_repair", "alerted", "requested", "paused", "retired")


def budget(pool: "Pool") -> str:
    rate = f"{words.counted(pool.budget, 'probe')} every {words.setting(pool.slot)}"
    return f"{rate} (paused)" if pool.paused else rate


def settings(pool: "Pool") -> dict[str, str | None]:
    stops = "\nRunning checks stop when one begins." * bool(
        pool.blackouts and pool.stop_in_blackout
    )
    return {
        "Components": f"{pool.components:,}",
        "Budget": budget(pool),
        "Policy": pool.policy,
        "Peak": None if pool.peak is None else f"{words.counted(pool.peak, 'probe')} a slot",
        "Most running": f"{words.counted(pool.max_running, 'check')}" if pool.max_running else None,
        "Longest gap": words.setting(pool.max_interval),
        "Alerts": pool.alerts,
        "Sensitivity": _chance(pool.sensitivity, "that a check finds what is there"),
        "Repair": pool.repair,
        "Repair success": _chance(pool.repair_success, "that a repair works"),
        "Findings": "closed by a healthy check" if pool.close_when_clear else None,
        "Blackouts": "\n".join(map(_blackout, pool.blackouts)) + stops,
    }


def headline(summary: "PoolSummary") -> str:
    status = summary.status if summary.status in ("waiting", "warning") else summary.status.upper()
    return f"Pool {summary.pool}: {status}. {summary.headline}"


def concerns(summary: "PoolSummary") -> dict[str, str | None]:
    """The headline has the first one's message already."""
    if not summary.concerns:
        return {}
    first, *others = summary.concerns
    also = "\n".join(f"{each.message} {each.remedy}" for each in others)
    return {"To do": first.remedy, "Also": also}


def state(summary: "PoolSummary") -> dict[str, str | None]:
    counts = {name.replace("_", " "): getattr(summary, name) for name in _OF_NOTE}
    return {
        "Components": f"{summary.components:,}",
        "Held": summary.hold and f"the pool {words.hold(summary.hold)}",
        "This slot": f"{summary.budget_used:,} of the budget of {summary.capacity:,} is spent",
        "Being checked": f"{summary.leased:,}",
        "Open findings": f"{summary.open_findings:,}",
        **_expectations(summary),
        "Of note": ", ".join(f"{count:,} {name}" for name, count in counts.items() if count),
        "Last report": words.relative(summary.last_report_at),
        "Last verdict": words.relative(summary.last_verdict_at),
    }


def _expectations(summary: "PoolSummary") -> dict[str, str | None]:
    if not summary.components:
        return {}
    if summary.new == summary.components:
        return {"Likely compromised": "unknown: no component has been checked"}
    guess = " (a first guess)" if summary.basis.first_guess else ""
    hidden = words.number(summary.expected_abnormal + summary.unchecked_abnormal)
    cost = words.number(summary.expected_cost + summary.unchecked_cost)
    unchecked = f", counting {summary.new:,} never checked" if summary.new else ""
    return {
        "Likely compromised": f"{hidden}, not yet found{unchecked}{guess}",
        "Expected cost": f"{cost} a slot{guess}",
        "Basis": summary.basis.message,
    }


def _chance(value: float, of_what: str) -> str | None:
    return None if value == 1 else f"a chance of {value:g} {of_what}"


def _blackout(window: "Blackout") -> str:
    return f"{','.join(window.days or ())} {window.start}..{window.end} {window.timezone}".lstrip()
