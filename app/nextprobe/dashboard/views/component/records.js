// What has happened to a component: its findings, its alerts and its checks.

import { componentPath } from "../../core/api.js";
import { capitalised } from "../../core/format.js";
import { card, empty, table } from "../../ui/blocks.js";
import { findingsTable } from "../../ui/findings-table.js";
import { PagedList } from "../../ui/paged-list.js";
import { evidence, severityBadge, stateBadge, when } from "../../ui/values.js";

const HISTORY = [
  { title: "When", cell: (check) => when(check.observed_at) },
  { title: "Result", cell: (check) => stateBadge(check.state) },
  { title: "Probe", kind: "text minor", cell: (check) => check.sensor ?? check.key },
  { title: "Detail", kind: "text", cell: (check) => evidence(check.detail) },
];
const ALERTS = [
  { title: "When", cell: (alert) => when(alert.raised_at) },
  { title: "Severity", cell: (alert) => severityBadge(alert.severity) },
  { title: "Sensor", kind: "minor", cell: (alert) => capitalised(alert.source) },
  { title: "Alert", kind: "text", cell: (alert) => evidence(alert.title) },
];

export function recordPanels(screen, id) {
  const findings = new PagedList(screen, () => "v1/findings", 3, { component: id, status: "all" });
  const alerts = new PagedList(screen, () => componentPath(id, "/alerts"));
  const history = new PagedList(screen, () => componentPath(id, "/history"), 10);

  return () => [
    !findings.isBlank &&
      card(
        "Findings",
        {},
        findings.draw((items) => findingsTable(screen, items, { withComponent: false })),
      ),
    !alerts.isBlank &&
      card(
        "Alerts",
        { about: "Hints from sensors. Each brings the next check forward, and proves nothing." },
        alerts.draw((items) => table(ALERTS, items)),
      ),
    card(
      "History",
      {},
      history.draw(
        (items) => table(HISTORY, items),
        empty("No checks yet", "Results appear here as probes report."),
      ),
    ),
  ];
}
