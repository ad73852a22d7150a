// The four figures at the top of a pool's overview.

import { h } from "../../core/dom.js";
import { ago, counted, every, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { tile } from "../../ui/blocks.js";
import { verdictOn } from "../budget/verdict.js";

const withoutData = (label, feed) => tile(label, "–", feed.error?.message ?? "Loading…");

export function tiles(pool, summary, plan) {
  const figure = (label, describe) =>
    summary.data ? tile(label, ...describe(summary.data)) : withoutData(label, summary);
  const hasNoResults = summary.data && summary.data.new === summary.data.components;
  const estimate = (label, describe) =>
    hasNoResults ? tile(label, "Unknown", "until the first results") : figure(label, describe);
  return h(
    "div.tiles",
    budgetTile(pool, plan, hasNoResults),
    estimate("Likely compromised, not yet found", (now) => [
      number(Math.round(now.expected_abnormal * 100) / 100),
      `expected among ${counted(now.components - now.new - now.under_repair, "component")}`,
    ]),
    estimate("Expected cost now", (now) => [
      number(now.expected_cost),
      `their harm ${every(now.slot)}`,
    ]),
    figure("Open findings", (now) => [
      number(now.open_findings),
      now.last_report_at ? `last report ${ago(now.last_report_at)}` : "no probe has reported yet",
      { tone: now.open_findings ? "bad" : "plain", href: urls.findings({ pool: pool.name }) },
    ]),
  );
}

function budgetTile(pool, plan, isGuess) {
  if (!plan.data) return withoutData("Budget", plan);
  const { title, reason, tone } = verdictOn(plan.data);
  return tile("Budget", title, [reason, isGuess && " (a first guess)"], {
    tone,
    href: urls.budget(pool.name),
  });
}
