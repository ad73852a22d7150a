// What is checked next, and why.

import { api, componentPath } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { ago, capitalised, fromNow, number } from "../../core/format.js";
import { nextHandout } from "../../core/queries.js";
import { card, empty, loaded, mathematics, table } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { componentLink, reasonBadge, risk, when } from "../../ui/values.js";

const FEW = 10;
const MANY = 50;
const FINDINGS_READ = 100;

const POLICIES = {
  whittle:
    "Ranked by the Whittle index over effort. The index is the highest price at which a check " +
    "now is still worth it.",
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
  idle: ["No check can go now", "Each component is being checked, was just checked, or waits."],
};

export function schedulePanel(screen, pool, summary) {
  let shown = FEW;
  const schedule = screen.feed(async () => load(pool, await summary.newest, shown));

  function toggle() {
    shown = shown === FEW ? MANY : FEW;
    schedule.reload();
  }

  function draw({ items, total, hold }) {
    if (total === 0) return empty(...WHY_EMPTY[hold ?? "idle"]);
    return [
      table(columns(items, summary.data?.basis.first_guess), items, (item) => item.component),
      total > FEW &&
        h(
          "div.card-foot",
          `The first ${number(items.length)} of ${number(total)}`,
          button(shown === FEW ? "Show more" : "Show fewer", toggle),
        ),
    ];
  }

  return ({ policy }) =>
    card(
      "Checked next",
      {
        about: "Requests and deadlines first, then alerts and newcomers, then the greatest risks.",
        aside: schedule.data?.isAhead && ["Starting ", when(schedule.data.at, fromNow)],
      },
      loaded(schedule, draw),
      mathematics(
        h("p", POLICIES[policy]),
        h(
          "p",
          "Alerts and new components share at most half of the budget while other work waits. " +
            "Once a pool has learned what an alert is worth, the alert raises the risk instead. " +
            "Open a component to see its index.",
        ),
      ),
    );
}

/** The first rows of the schedule that the next leases will come from. */
async function load(pool, summary, shown) {
  const at = nextHandout(summary);
  // All of it is asked for, since a smaller `k` would share the places out differently.
  const schedule = await api.get("v1/schedule", { pool, at });
  const findings = await api.get("v1/findings", { pool, limit: FINDINGS_READ });
  const items = await Promise.all(
    schedule.items.slice(0, shown).map(async (item) => ({
      ...item,
      open_finding: await findingOn(item.component, findings),
      alert_title: item.alert_severity && (await alertTitle(item)),
    })),
  );
  return { ...schedule, items, total: schedule.items.length, isAhead: at !== null };
}

async function findingOn(component, { items, next }) {
  const listed = items.find((each) => each.component === component);
  if (listed || !next) return listed?.id;
  return (await api.get("v1/findings", { component })).items[0]?.id;
}

/** Null on a failure, which must not hide the schedule. */
async function alertTitle({ component, alert_severity: severity }) {
  try {
    const { items } = await api.get(componentPath(component, "/alerts"));
    return items.find((alert) => alert.severity === severity)?.title;
  } catch {
    return null;
  }
}

function columns(items, isGuess) {
  const effort = { title: "Effort", kind: "number minor", cell: (item) => number(item.effort) };
  return [
    { title: "#", kind: "rank", cell: (_, position) => position + 1 },
    {
      title: "Component",
      kind: "text",
      cell: (item) => [componentLink(item.component), alert(item)],
    },
    { title: "Why", cell: (item) => reasonBadge(item.reason) },
    { title: "Likely compromised", kind: "number", cell: (item) => risk(item, isGuess) },
    { title: "Cost", kind: "number minor", cell: (item) => number(item.cost) },
    items.some((item) => item.effort !== 1) && effort,
    { title: "Last checked", kind: "number minor", cell: (item) => when(item.observed_at) },
  ];
}

function alert({ alert_severity: severity, alert_at: time, alert_title: title }) {
  if (!severity) return null;
  const words = `${capitalised(severity)} alert${time ? ` ${ago(time)}` : ""}`;
  return h("span.aside", words, title && [": ", h("bdi", title)]);
}
