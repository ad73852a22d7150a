// One pool at a glance: its schedule, its risk, and what needs attention.

import { h } from "../core/dom.js";
import { counted, every, number } from "../core/format.js";
import { planFeed, poolsFeed } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { editBudget, pausePool } from "../ui/actions.js";
import { empty, heading, loaded } from "../ui/blocks.js";
import { badge } from "../ui/values.js";
import { attentionCard } from "./overview/attention.js";
import { findingsPanel } from "./overview/findings.js";
import { firstSteps } from "./overview/first-steps.js";
import { leasesPanel } from "./overview/leases.js";
import { loadSummary, schedulePanel } from "./overview/schedule.js";
import { tiles } from "./overview/tiles.js";
import { trendPanel } from "./overview/trend.js";

const HOLDS = { paused: "Paused", blackout: "In a blackout" };

export function overviewView(screen, { name }) {
  const pools = poolsFeed(screen);
  let drawPool = null;

  return () =>
    loaded(pools, (all) => {
      // With no pool named, stay with the first one that has anything to show.
      name ??= all.find((each) => each.components > 0)?.name;
      const pool = name === undefined ? all[0] : all.find((each) => each.name === name);
      if (!pool) return [tabs(all), noSuchPool(name)];
      if (pool.components === 0) return [tabs(all, pool), firstSteps(pool, all)];
      drawPool ??= poolPanels(screen, pool);
      return [tabs(all, pool), drawPool(pool)];
    });
}

function poolPanels(screen, { name, slot }) {
  const summary = screen.feed(() => loadSummary(name));
  const schedule = schedulePanel(screen, summary);
  const leases = leasesPanel(screen, name, summary);
  const findings = findingsPanel(screen, name, summary);
  const plan = planFeed(screen, name);
  const trend = trendPanel(screen, { name, slot }, plan);

  return (pool) => [
    heading(
      pool.name,
      describe(pool, summary.data),
      pausePool(screen, pool),
      editBudget(screen, pool),
    ),
    tiles(pool, summary, plan),
    h("div.split", schedule(pool), h("div.stack", attentionCard(name, summary, plan), leases())),
    h("div.split", trend(pool), findings()),
  ];
}

function describe({ components, budget, slot, policy }, summary) {
  const pace = `${counted(budget, "check")} ${every(slot)}${policy === "relaxed" ? " on average" : ""}`;
  return [
    `${counted(components, "component")} · ${pace}`,
    summary?.hold && badge(HOLDS[summary.hold], "warn"),
  ];
}

function tabs(pools, chosen) {
  const tab = ({ name, components }) =>
    h(
      "a",
      {
        href: urls.overview(name),
        "aria-current": name === chosen?.name && "page",
        "data-key": name,
      },
      name,
      h("span", number(components)),
    );
  const isChoice = pools.some((pool) => pool !== chosen);
  return isChoice && h("nav.tabs", { "aria-label": "Pools" }, pools.map(tab));
}

function noSuchPool(name) {
  const title = name === undefined ? "This key has no pool" : `There is no pool “${name}”`;
  return [
    heading("Not found"),
    h("div.card", empty(title, "It may be deleted, or not for this key.")),
  ];
}
