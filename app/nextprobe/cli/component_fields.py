"""A component's settings and state, in words."""

from typing import TYPE_CHECKING

from nextprobe.cli import words

if TYPE_CHECKING:
    from nextprobe.client import Component, ComponentDetail, Estimate, Explanation

_PROFILE_DURATIONS = ("mean_time", "scale", "step")


def status(component: "Component") -> str:
    return ", ".join(component.status).replace("_", " ")


def compromised(component: "Component") -> str:
    """For a table. The probability is of a further compromise, so a finding takes its place."""
    if component.open_finding is not None:
        return f"finding {component.open_finding}"
    return words.percent(component.probability)


def state(component: "ComponentDetail", explanation: "Explanation") -> dict[str, str | None]:
    disagreement, checks = component.disagreement, words.counted(explanation.checks, "check")
    number = component.open_finding
    return {
        "Open finding": f"number {number}; see `nextprobe findings show {number}`"
        if number
        else None,
        "Schedule": explanation.summary,
        "Risk moved by": "\n".join(factor.text for factor in explanation.factors),
        "Until": words.moment(explanation.available_at),
        "Status": status(component),
        "Alert": component.alert_severity,
        "Likely compromised": _likelihood(component),
        "Index": None if component.index is None else words.number(component.index),
        "Last checked": words.moment(component.observed_at) or "never",
        "Due": words.moment(component.due_at),
        "No verdict": f"{component.failures:,} in a row" if component.failures else None,
        "History": f"{checks}, {explanation.abnormal_checks:,} abnormal",
        "Compromised every": _mean_time(component.estimate),
        "Warning": disagreement
        and f"found abnormal {disagreement.replace('_', ' ')} than its profile says",
    }


def settings(component: "Component") -> dict[str, str | None]:
    profile = {
        name: words.setting(value) if name in _PROFILE_DURATIONS else value
        for name, value in component.profile.items()
    }
    kind, ports = profile.pop("kind"), component.expected_ports
    return {
        "Pool": component.pool,
        "Address": component.address,
        "Aliases": ", ".join(component.aliases),
        "Cost": words.number(component.cost),
        "Effort": None if component.effort == 1 else words.number(component.effort),
        "Profile": f"{kind} ({words.pairs(profile)})" if profile else str(kind),
        "Group": component.group,
        "Longest gap": words.setting(component.max_interval),
        "Expected ports": None if ports is None else ", ".join(ports) or "none",
        "Labels": words.pairs(component.labels),
        "Retired": "yes; `nextprobe components restore` undoes it" if component.retired else None,
    }


def _likelihood(component: "ComponentDetail") -> str:
    if component.open_finding is not None:
        return "it was found abnormal, and the finding is still open"
    if component.probability is None:
        return "unknown"
    is_guess = component.estimate.first_guess and component.profile["kind"] == "learned"
    return words.percent(component.probability) + " (a first guess)" * is_guess


def _mean_time(estimate: "Estimate") -> str:
    mean, low, high = map(words.span, (estimate.mean_time, estimate.low, estimate.high))
    guess = "; a first guess, until more compromises have been found in its pool"
    return f"{mean} ({low} to {high}){guess * estimate.first_guess}"
