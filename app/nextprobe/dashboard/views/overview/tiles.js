// The four figures at the top of a pool's overview.

import { h } from "../../core/dom.js";
import { counted, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { loadedTile } from "../../ui/blocks.js";
import { guessBadge } from "../../ui/values.js";
import { adequacyTile } from "../budget.js";
import { scorecardTile } from "../scorecard.js";

export function tiles(summary, scorecard, plan) {
  return h(
    "div.tiles",
    loadedTile("Open findings", summary, findings),
    loadedTile("Likely undetected", summary, undetected),
    scorecardTile(scorecard),
    adequacyTile(plan, { isLink: true }),
  );
}

function findings({ pool, open_findings: count, last_verdict_at: verdictAt }) {
  const detail = verdictAt
    ? "found by checks, and not yet closed"
    : "no check has had a verdict yet";
  return [number(count), detail, { tone: count ? "bad" : "plain", href: urls.findings({ pool }) }];
}

function undetected(summary) {
  const { components, new: unchecked } = summary;
  if (unchecked === components) return ["Unknown", "until the first results"];
  const count = summary.expected_abnormal + summary.unchecked_abnormal;
  return [
    [
      count > 0 && count < 0.01 ? "<0.01" : number(count),
      summary.basis.first_guess && guessBadge(),
    ],
    [
      `compromises in ${counted(components - summary.under_repair, "component")}`,
      unchecked > 0 && ` (${number(unchecked)} never checked)`,
      `, costing ${number(summary.expected_cost + summary.unchecked_cost)}`,
    ],
  ];
}
