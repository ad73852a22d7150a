// What is checked next, and why.

import { api, poolPath } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { fromNow, number } from "../../core/format.js";
import { nextHandout } from "../../core/queries.js";
import { card, empty, loaded, mathematics, table } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { chance, componentLink, reasonBadge, when } from "../../ui/values.js";

const FEW = 10;
const MANY = 200;

const POLICIES = {
  whittle: "Ranked by the Whittle index: the highest price at which a check now is still worth it.",
  myopic: "Ranked by cost times the chance of compromise.",
  queue: "In turns: the longest wait goes first.",
  relaxed: "Whatever has a Whittle index above the price that spends the budget on average.",
};
const WHY_EMPTY = {
  paused: [
    "The pool is paused",
    "Nothing is handed out until it runs again, with a budget above 0.",
  ],
  blackout: ["The pool is in a blackout", "Checks go on when the window ends."],
  idle: [
    "Nothing needs a check now",
    "Each component is being checked, was just checked, or waits.",
  ],
};

/** The pool's summary, with the schedule from which its next leases will come. */
export async function loadSummary(pool) {
  const summary = await api.get(poolPath(pool, "/summary"));
  const at = nextHandout(summary);
  // All of it is asked for, since a smaller `k` would share the places out differently.
  const schedule = await api.get("v1/schedule", { pool, at });
  return { ...summary, schedule, isAhead: at !== null };
}

export function schedulePanel(screen, summary) {
  let shown = FEW;

  function toggle() {
    shown = shown === FEW ? MANY : FEW;
    screen.draw();
  }

  function draw({ schedule: { items, hold } }) {
    if (items.length === 0) return empty(...WHY_EMPTY[hold ?? "idle"]);
    return [
      table(COLUMNS, items.slice(0, shown), (item) => item.component),
      items.length > FEW &&
        h(
          "div.card-foot",
          `The first ${number(Math.min(shown, items.length))} of ${number(items.length)}`,
          button(shown === FEW ? "Show more" : "Show fewer", toggle),
        ),
    ];
  }

  return (pool) =>
    card(
      "Checked next",
      {
        about: "Deadlines first, then requests, alerts and newcomers, then the greatest risks.",
        aside:
          summary.data?.isAhead && h("span", "Starting ", when(summary.data.schedule.at, fromNow)),
      },
      loaded(summary, draw),
      mathematics(
        h("p", POLICIES[pool.policy]),
        h(
          "p",
          "Deadlines take the checks that they need. Requests, alerts and new components share " +
            "at most half of the budget while other work waits. Open a component to see its index.",
        ),
      ),
    );
}

const COLUMNS = [
  { title: "#", kind: "rank", cell: (_, position) => position + 1 },
  { title: "Component", kind: "text", cell: (item) => componentLink(item.component) },
  { title: "Why", cell: (item) => reasonBadge(item.reason) },
  { title: "Likely compromised", kind: "number", cell: (item) => chance(item.probability) },
  { title: "Cost", kind: "number minor", cell: (item) => number(item.cost) },
  { title: "Last checked", kind: "number minor", cell: (item) => when(item.observed_at) },
];
