// A pool's newest open findings.

import { api } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { card, loaded, row } from "../../ui/blocks.js";
import { when } from "../../ui/values.js";
import { findingState, gistOf, noOpenFindings } from "../findings/table.js";

const SHOWN = 5;

export function findingsPanel(screen, pool, summary) {
  const findings = screen.feed(() => api.get("v1/findings", { pool, limit: SHOWN }));

  return () => {
    const count = summary.data?.open_findings;
    const all = count > 0 && h("a", { href: urls.findings({ pool }) }, `See all ${number(count)}`);
    return card("Open findings", { aside: all }, loaded(findings, draw));
  };
}

function draw({ items }) {
  if (items.length === 0) return noOpenFindings();
  const line = (finding) =>
    row(
      finding.id,
      [
        h("a.id", { href: urls.finding(finding.id) }, finding.component),
        h("span.aside", when(finding.detected_at), ` · ${gistOf(finding)}`),
      ],
      findingState(finding),
    );
  return h("ul.rows", items.map(line));
}
