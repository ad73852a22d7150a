// One pool at a glance: its schedule, its risk, and what needs attention.

import { h } from "../core/dom.js";
import { planFeed, scorecardFeed } from "../core/queries.js";
import { attentionCard } from "./overview/attention.js";
import { findingsPanel } from "./overview/findings.js";
import { leasesPanel } from "./overview/leases.js";
import { schedulePanel } from "./overview/schedule.js";
import { tiles } from "./overview/tiles.js";
import { trendPanel } from "./overview/trend.js";
import { guessNotice } from "./pool/state.js";

export function overviewPage(screen, { name, slot }, summary) {
  const schedule = schedulePanel(screen, name, summary);
  const leases = leasesPanel(screen, name, summary);
  const findings = findingsPanel(screen, name, summary);
  const plan = planFeed(screen, name);
  const scorecard = scorecardFeed(screen, name);
  const trend = trendPanel(screen, { name, slot }, summary, plan);

  return (pool) => [
    tiles(summary, scorecard, plan),
    guessNotice(summary.data?.basis),
    h("div.split", schedule(pool), h("div.stack", findings(), attentionCard(name, summary, plan))),
    h("div.split", trend(pool), leases()),
  ];
}
