// What has happened to a component: its findings, silences, alerts and checks.

import { api, componentPath } from "../../core/api.js";
import { capitalised } from "../../core/format.js";
import { card, empty, table } from "../../ui/blocks.js";
import { PagedList } from "../../ui/paged-list.js";
import { severityBadge, stateBadge, verbatim, when } from "../../ui/values.js";
import { findingsTable } from "../findings/table.js";
import { silencesTable } from "../silences.js";

const HISTORY = [
  { title: "When", cell: (check) => when(check.observed_at) },
  { title: "Result", cell: (check) => stateBadge(check.state) },
  { title: "Probe", kind: "text minor", cell: (check) => check.sensor ?? check.key },
  {
    title: "Detail",
    kind: "text",
    cell: (check) => verbatim(check.detail ?? check.indicators.join("\n")),
  },
];
const ALERTS = [
  { title: "When", cell: (alert) => when(alert.raised_at) },
  { title: "Severity", cell: (alert) => severityBadge(alert.severity) },
  { title: "Sensor", kind: "minor", cell: (alert) => capitalised(alert.source) },
  { title: "Alert", kind: "text", cell: (alert) => verbatim(alert.title) },
];

export function recordPanels(screen, id) {
  const list = (pathOf, query) =>
    new PagedList(screen, async (page) => api.get(pathOf(), { ...query, ...page }));
  const findings = list(() => "v1/findings", { component: id, status: "all", limit: 3 });
  const silences = list(() => "v1/silences", { component: id, limit: 5 });
  const alerts = list(() => componentPath(id, "/alerts"));
  const history = list(() => componentPath(id, "/history"), { limit: 10 });

  const unlessBlank = (title, about, records, draw) =>
    !records.isBlank && card(title, { about }, records.draw(draw));

  return () => [
    unlessBlank("Findings", null, findings, (items) => findingsTable(items, {})),
    unlessBlank("Silences", "These open no finding here.", silences, (items) =>
      silencesTable(screen, items),
    ),
    unlessBlank("Alerts", "Hints from sensors. Only a check gives a verdict.", alerts, (items) =>
      table(ALERTS, items),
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
