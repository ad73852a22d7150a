// How many components the schedule cannot look after by itself.

import { h } from "../../core/dom.js";
import { number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { card, empty, loaded } from "../../ui/blocks.js";
import { STATUSES, badge } from "../../ui/values.js";

const CAUSES = {
  overdue: "Past the deadline for a check",
  unreachable: "The last attempt gave no verdict",
  alerted: "Flagged by a sensor since the last check",
  under_repair: "Out of the schedule until repaired",
  new: "Waiting for a first result",
  paused: "Taken out of the schedule",
};

export function attentionCard(pool, summary, plan) {
  function draw(counts) {
    const rows = Object.entries(CAUSES).map(([status, cause]) => {
      const [label, tone] = STATUSES[status];
      return { label, tone, cause, count: counts[status], href: urls.components({ pool, status }) };
    });
    rows.push({
      label: "Abandoned",
      tone: "warn",
      cause: "Never worth a check at this budget",
      count: plan.data?.abandoned_count,
      href: urls.budget(pool),
    });
    const present = rows.filter(({ count }) => count > 0);
    if (present.length) return h("ul.rows", present.map(row));
    return empty("Nothing needs attention", "No component is overdue, unreachable or flagged.");
  }

  return card("Needs attention", {}, loaded(summary, draw));
}

function row({ label, tone, cause, count, href }) {
  return h(
    "li.row",
    { "data-key": label },
    h("div.inline", h("a.id", { href }, label), h("span.aside", cause)),
    badge(number(count), tone),
  );
}
