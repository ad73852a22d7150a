"""Reads of the history for coverage, estimates and the scorecard."""

from collections.abc import Sequence

from nextprobe.scheduling.reports import State
from nextprobe.storage.transaction import Row, Transaction

_CONCLUSIVE = f"o.state <> {State.INCONCLUSIVE:d}"


def inconclusive_between(db: Transaction, spans: Sequence[tuple[int, float, float]]) -> list[Row]:
    """For each (component, after, until) with any such report: it, their count, the first time."""
    return db.look_up(
        "component, first, last",
        spans,
        "SELECT o.component, count(*), min(o.observed_at) FROM given CROSS JOIN observations o"
        " WHERE o.component = given.component AND o.observed_at > given.first"
        f" AND o.observed_at <= given.last AND NOT {_CONCLUSIVE} GROUP BY o.component",
    )


def count_checks(db: Transaction, component: int) -> tuple[int, int]:
    """Its conclusive observations, and the abnormal ones among them."""
    ((checks, abnormal),) = db.rows(
        "SELECT count(*), coalesce(sum(o.state), 0) FROM observations o"
        f" WHERE o.component = ? AND {_CONCLUSIVE}",
        component,
    )
    return checks, abnormal
