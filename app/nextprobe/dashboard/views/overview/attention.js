// How many components the schedule cannot look after by itself.

import { h } from "../../core/dom.js";
import { number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { card, row } from "../../ui/blocks.js";
import { STATUSES, badge } from "../../ui/values.js";

const CAUSES = {
  overdue: "Past the deadline for a check",
  unreachable: "The last attempt gave no verdict",
  alerted: "Flagged by a sensor since the last check",
  under_repair: "Out of the schedule until repaired",
  new: "Waiting for a first result",
  paused: "Taken out of the schedule",
};

/** With nothing to list there is no card: only the pool's state can say that all is well. */
export function attentionCard(pool, summary, plan) {
  const ofStatuses = Object.entries(CAUSES).map(([status, cause]) =>
    line(...STATUSES[status], cause, summary.data?.[status], urls.components({ pool, status })),
  );
  const ofPlan = (label, cause, count) => line(label, "warn", cause, count, urls.budget(pool));
  const lines = [
    ...ofStatuses,
    ofPlan("Too heavy", "More effort than a slot holds", plan.data?.too_heavy_count),
    ofPlan("Abandoned", "Never worth a check at this budget", plan.data?.abandoned_count),
  ].filter(Boolean);
  return lines.length > 0 && card("Needs attention", {}, h("ul.rows", lines));
}

function line(label, tone, cause, count, href) {
  const content = h("div.inline", h("a.id", { href }, label), h("span.aside", cause));
  return count > 0 && row(label, content, badge(number(count), tone));
}
