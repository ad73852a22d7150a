"""How long a schedule takes, against recomputing every index with plain NumPy."""

import numpy as np

from benchmarks.results import Row, seconds
from benchmarks.workload import K, Workload

_SLOTS = 150  # enough to take in several rebuilds of the shortlist


def plain_numpy(q: np.ndarray, costs: np.ndarray, ages: np.ndarray) -> np.ndarray:
    stays_healthy = (1 - q) ** ages
    p, p_next = 1 - stays_healthy, 1 - stays_healthy * (1 - q)
    index = costs * (p_next * (ages + p) / (1 + p_next - p) - (ages - (1 - q) * p / q))
    return np.argpartition(index, -K)[-K:]


def schedule_rows(workload: Workload, case: str = "", slack: float = 1) -> list[Row]:
    """Plays slots as probes would. The targets hold at a million components."""
    new_slot, after_report, baseline = [], [], []

    def report_then_read(report: object) -> None:
        workload.post_reports(report)
        workload.schedule()

    workload.schedule()
    for number in range(_SLOTS):
        workload.slot += 1
        new_slot.append(1000 * seconds(workload.schedule))
        first, *others = workload.healthy(workload.schedule())
        after_report.append(1000 * seconds(report_then_read, first))
        workload.post_reports(others)
        if number % 10 == 0:
            baseline.append(1000 * seconds(plain_numpy, workload.q, workload.costs, workload.ages))

    targets = {1_000_000: (0.5 * slack, 0.25 * slack), 100_000: (2, None)}
    first_target, second_target = targets.get(workload.size, (None, None))
    tail = f"; mean {np.mean(new_slot):.1f}, slowest {max(new_slot):.0f}"
    return [
        Row(f"First schedule of a slot{case}", "ms", new_slot, baseline, first_target, note=tail),
        Row(f"A report, then a schedule{case}", "ms", after_report, baseline, second_target),
    ]


def variant_rows(workload: Workload) -> list[Row]:
    """Leaves the fleet with learned profiles, the default."""
    rows = []
    for profiles, case in (("mixed", ", every profile kind"), ("learned", ", all learned")):
        for body in workload.inventories(profiles):
            workload.post_components(body)
        rows += schedule_rows(workload, case, slack=2)
    workload.configure(max_interval="45d")  # Deadlines then need 77% of the budget.
    rows += schedule_rows(workload, ", learned with `max_interval`", slack=2)
    workload.configure(max_interval=None)
    return rows
