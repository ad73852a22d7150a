// A pool's newest open findings.

import { api } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { closeFinding } from "../../ui/actions.js";
import { card, empty, loaded } from "../../ui/blocks.js";
import { componentLink, when } from "../../ui/values.js";

const SHOWN = 5;

export function findingsPanel(screen, pool, summary) {
  const findings = screen.feed(() => api.get("v1/findings", { pool, limit: SHOWN }));

  const row = (finding) =>
    h(
      "li.row",
      { "data-key": finding.id },
      h(
        "div",
        componentLink(finding.component),
        h("span.aside", when(finding.detected_at), finding.detail && ` · ${finding.detail}`),
      ),
      closeFinding(screen, finding),
    );
  const draw = ({ items }) =>
    items.length
      ? h("ul.rows", items.map(row))
      : empty("No open findings", "An abnormal result opens one.");

  return () => {
    const count = summary.data?.open_findings;
    const aside =
      count > 0 &&
      h(
        "a",
        { href: urls.findings({ pool }) },
        count > SHOWN ? `See all ${number(count)}` : "Details",
      );
    return card("Open findings", { aside }, loaded(findings, draw));
  };
}
