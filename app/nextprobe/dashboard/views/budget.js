// What the budget buys, and what another would.

import { api, poolPath } from "../core/api.js";
import { h } from "../core/dom.js";
import { capitalised, counted, duration, every, number, percent } from "../core/format.js";
import { planFeed } from "../core/queries.js";
import { editBudget } from "../ui/actions.js";
import { card, empty, heading, loaded, tile } from "../ui/blocks.js";
import { componentLink, poolLink } from "../ui/values.js";
import { choicesCard, curveCard } from "./budget/curve.js";
import { verdictOn } from "./budget/verdict.js";

const ABANDONED_SHOWN = 200;
const NEGLIGIBLE = 0.001;

export function budgetView(screen, { name }) {
  const pool = screen.feed(() => api.get(poolPath(name)));
  const plan = planFeed(screen, name);

  return () => [
    heading(
      "Budget",
      h(
        "span",
        poolLink(name),
        pool.data && ` · ${counted(pool.data.budget, "check")} ${every(pool.data.slot)}`,
      ),
      pool.data && editBudget(screen, pool.data),
    ),
    loaded(plan, draw),
  ];
}

function draw(plan) {
  if (plan.components === 0) {
    return h("div.card", empty("Nothing to plan for", "This pool has no active components."));
  }
  return [
    tiles(plan),
    h("div.split", h("div.stack", curveCard(plan), abandonedCard(plan)), choicesCard(plan)),
  ];
}

function tiles(plan) {
  const { title, reason, tone } = verdictOn(plan);
  const saving = plan.round_robin_cost - plan.lower_bound;
  const timeOrNever = (seconds) => (seconds === null ? "never" : duration(seconds));
  const next = plan.curve.find((point) => point.budget === plan.budget + 1);
  const shareOf = (part, whole) => percent(whole > 0 ? Math.max(part, 0) / whole : 0);
  return h(
    "div.tiles",
    tile("This budget", title, reason, { tone }),
    tile(
      "Saving over round robin",
      saving > NEGLIGIBLE * plan.round_robin_cost
        ? `Up to ${shareOf(saving, plan.round_robin_cost)}`
        : "None",
      `a cost of ${number(plan.lower_bound)} at best, against ${number(plan.round_robin_cost)}`,
    ),
    tile(
      "Mean time to find a compromise",
      capitalised(timeOrNever(plan.detection_time)),
      `whatever its cost; round robin: ${timeOrNever(plan.round_robin_detection_time)}`,
    ),
    tile(
      "One more check would save",
      shareOf(plan.lower_bound - next.lower_bound, plan.lower_bound),
      `of the cost, with ${number(next.budget)} ${every(plan.slot)}`,
    ),
  );
}

function abandonedCard({ abandoned, abandoned_count: count }) {
  const shown = abandoned.slice(0, ABANDONED_SHOWN);
  const about =
    "Never worth a check at this budget. Raise the budget or their cost, or give them a deadline.";
  if (count === 0)
    return card("Abandoned", {}, empty("None", "This budget leaves no component out."));
  return card(
    "Abandoned",
    {
      about,
      aside: h("span", `${count > shown.length ? `${shown.length} of ` : ""}${number(count)}`),
    },
    h(
      "ul.columns",
      shown.map((id) => h("li", { "data-key": id }, componentLink(id))),
    ),
  );
}
