// Findings as rows, each with a link to its page.

import { h } from "../../core/dom.js";
import { counted, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { empty, table } from "../../ui/blocks.js";
import { badgeFrom, componentLink, findingLink, when } from "../../ui/values.js";

const EVIDENCE_SHOWN = 3;

export const FINDING_STATES = {
  new: ["New", "bad"],
  acknowledged: ["Acknowledged", "warn"],
  cleared: ["Cleared", "info"],
  fixed: ["Fixed", "plain"],
  false_positive: ["False positive", "plain"],
  accepted: ["Accepted risk", "plain"],
};

export const findingState = ({ state }) => badgeFrom(FINDING_STATES, state);

export const noOpenFindings = () => empty("No open findings", "An abnormal result opens one.");

export const gistOf = ({ evidence: [first] }) => first?.detail ?? first?.indicator ?? "No detail";

export const indicatorLink = (indicator) =>
  h("a.indicator", { href: urls.findings({ indicator }), title: "Findings with this" }, indicator);

/** `tickColumn` goes in front, for choosing rows. */
export function findingsTable(findings, { withComponent, tickColumn }) {
  const component = (finding) => [componentLink(finding.component), h("span.aside", finding.pool)];
  const columns = [
    tickColumn,
    { title: "Number", cell: (finding) => findingLink(finding.id) },
    withComponent && { title: "Component", kind: "text", cell: component },
    { title: "Evidence", kind: "text wide", cell: evidenceInBrief },
    { title: "State", cell: findingState },
    withComponent && { title: "Cost", kind: "number", cell: (finding) => number(finding.cost) },
    { title: "Found", kind: "number", cell: (finding) => when(finding.detected_at) },
  ];
  return table(columns, findings, (finding) => finding.id);
}

/** It says how much it leaves out, since a row can be closed without opening its page. */
function evidenceInBrief({ id, evidence }) {
  const pieces = evidence.flatMap((item) =>
    [item.detail, ...item.other_details].map((detail) => ({ ...item, detail })),
  );
  const more = pieces.length - EVIDENCE_SHOWN;
  const piece = ({ detail, indicator, named, sensor }) =>
    h(
      "div.piece",
      detail && h("span.brief", detail),
      h("span.aside", named ? [indicatorLink(indicator), sensor && ` · ${sensor}`] : indicator),
    );
  return [
    pieces.slice(0, EVIDENCE_SHOWN).map(piece),
    more > 0 &&
      h("a", { href: urls.finding(id) }, `and ${counted(more, "more piece")} of evidence`),
  ];
}
