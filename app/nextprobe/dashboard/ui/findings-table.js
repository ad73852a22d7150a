// Findings with their evidence, and how each was closed.

import { h } from "../core/dom.js";
import { counted, duration, fullTime } from "../core/format.js";
import { isAdmin } from "../core/session.js";
import { closeFinding } from "./actions.js";
import { actionColumn, table } from "./blocks.js";
import { badge, componentLink, evidence, when } from "./values.js";

const STATUSES = { open: ["Open", "bad"], closed: ["Closed", "plain"] };

export function findingsTable(screen, findings, { withComponent }) {
  const component = (finding) => [componentLink(finding.component), h("span.aside", finding.pool)];
  const action = (finding) => finding.status === "open" && closeFinding(screen, finding);
  const columns = [
    withComponent && { title: "Component", kind: "text", cell: component },
    { title: "Evidence", kind: "text", cell: story },
    { title: "Found", cell: found },
    {
      title: "Status",
      kind: isAdmin() && "minor",
      cell: (finding) => badge(...STATUSES[finding.status]),
    },
    isAdmin() && actionColumn(action),
  ];
  return table(columns, findings, (finding) => finding.id);
}

function story({ detail, sensor, sightings, status, closed_at: closedAt, closed_by: by, note }) {
  const source = [sensor, sightings > 1 && `seen ${counted(sightings, "time")}`];
  return [
    evidence(detail),
    h("span.aside", source.filter(Boolean).join(" · ")),
    status === "closed" &&
      h("span.aside", "Closed ", when(closedAt), ` by ${by}`, note && `: ${note}`),
  ];
}

function found({ detected_at: detectedAt, began_after: beganAfter }) {
  const gap = beganAfter && duration((Date.parse(detectedAt) - Date.parse(beganAfter)) / 1000);
  const title = beganAfter && `It began after ${fullTime(beganAfter)}`;
  return [
    when(detectedAt),
    h("span.aside", { title }, gap ? `began up to ${gap} earlier` : "on the first check"),
  ];
}
