// Whether the budget is enough, and a forecast for other budgets. The scorecard alone compares
// the schedule with round robin.

import { h } from "../core/dom.js";
import { counted, duration, number } from "../core/format.js";
import { planFeed, scorecardFeed } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { card, emptyCard, loaded, loadedTile, tile } from "../ui/blocks.js";
import { componentLink } from "../ui/values.js";
import { choicesCard, curveCard } from "./budget/curve.js";
import { settingsCard } from "./budget/settings.js";
import { guessNotice } from "./pool/state.js";
import { scorecardTile } from "./scorecard.js";

const LEFT_OUT_SHOWN = 200;
const ADEQUACIES = {
  enough: ["Enough", "good"],
  too_small: ["Too small", "bad"],
  leaves_gaps: ["Leaves gaps", "warn"],
};

export function budgetPage(screen, { name }) {
  const plan = planFeed(screen, name);
  const scorecard = scorecardFeed(screen, name);

  return (pool) =>
    loaded(plan, (data) => {
      if (data.components === 0) {
        const nothing = emptyCard("Nothing to plan for", "This pool has no active components.");
        return [nothing, settingsCard(screen, pool)];
      }
      return [
        h(
          "div.tiles",
          adequacyTile(plan),
          roundTile(data),
          limitTile(data),
          scorecardTile(scorecard),
        ),
        guessNotice(data.basis),
        h(
          "div.split.ragged",
          h("div.stack", curveCard(data), leftOutCards(data), settingsCard(screen, pool)),
          choicesCard(data),
        ),
      ];
    });
}

export function adequacyTile(plan, { isLink } = {}) {
  return loadedTile("Budget", plan, ({ pool, adequacy, limited_by: limit }) => {
    const unknown = [limit === "max_running" ? "Not the limit" : "No goal set", "plain"];
    const [title, tone] = ADEQUACIES[adequacy.kind] ?? unknown;
    return [title, adequacy.message, { tone, href: isLink && urls.budget(pool) }];
  });
}

function roundTile({ adequacy: { round_time: time }, components }) {
  const detail = `to check ${counted(components, "component")} once, with the whole budget`;
  return tile("One round takes", time === null ? "For ever" : duration(time), detail);
}

function limitTile({ max_running: most, limited_by: limit }) {
  const label = "Most checks at once";
  if (most === null) return tile(label, "No limit", "only the budget holds checks back");
  return limit === "max_running"
    ? tile(label, number(most), "all are running, so budget is left unspent", { tone: "warn" })
    : tile(label, number(most), "this holds no check back at present");
}

function leftOutCards(plan) {
  return [
    leftOutCard(
      "Too heavy",
      "One check takes more than a whole slot's budget. Raise the budget, or lower their effort.",
      plan.too_heavy,
      plan.too_heavy_count,
    ),
    leftOutCard(
      "Abandoned",
      "Never worth a check at this budget. Raise it or their cost, or give them a deadline.",
      plan.abandoned,
      plan.abandoned_count,
    ),
  ];
}

function leftOutCard(title, about, ids, count) {
  if (count === 0) return null;
  const shown = ids.slice(0, LEFT_OUT_SHOWN);
  const aside = [count > shown.length && `${shown.length} of `, number(count)];
  const line = (id) => h("li", { "data-key": id }, componentLink(id));
  return card(title, { about, aside }, h("ul.columns", shown.map(line)));
}
