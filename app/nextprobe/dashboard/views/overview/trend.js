// The expected cost over time, between the plan's cost and round robin's.

import { api, poolPath } from "../../core/api.js";
import { now } from "../../core/clock.js";
import { h } from "../../core/dom.js";
import { dayAndTime, every, shortNumber } from "../../core/format.js";
import { startOfSlot } from "../../core/queries.js";
import { RARELY } from "../../core/screen.js";
import { card, empty, loaded, mathematics } from "../../ui/blocks.js";
import { lineChart } from "../../ui/chart.js";
import { timeTicks } from "../../ui/ticks.js";

const FEWEST_POINTS = 4;
const RECENT_SLOTS = 47;

export function trendPanel(screen, { name, slot }, plan) {
  const trend = screen.feed(() => loadTrend(name, slot), RARELY);

  return (pool) =>
    card(
      "Expected cost over time",
      { about: `The harm ${every(pool.slot)} from compromises not yet found. Lower is better.` },
      loaded(trend, ({ points }) => chart(points, plan.data)),
      mathematics(
        h(
          "p",
          "Each point adds up cost × chance of compromise at the start of a slot, over the " +
            "components that had a result by then and were not under repair, with today's rates.",
          trend.data?.sampled && " It is estimated from a sample, weighted by cost.",
        ),
        h(
          "p",
          "The level lines are long-run averages at today's budget, and also count components " +
            "with no result yet. The best plan is a lower bound: no schedule averages less. " +
            "Round robin checks every component in turn.",
        ),
      ),
    );
}

async function loadTrend(name, slot) {
  // The plan counts cost before each slot's checks, and the trend must too.
  const [path, at] = [poolPath(name, "/trend"), startOfSlot(now(), slot)];
  const trend = await api.getSlow(path, { at });
  // On the scale of weeks, a new pool's first hours would not show.
  const isYoung = trend.points.length < FEWEST_POINTS;
  return isYoung ? api.getSlow(path, { at, period: RECENT_SLOTS * slot }) : trend;
}

function chart(points, plan) {
  if (points.length < 2) {
    return empty("No trend yet", "It appears once probes have reported for a few slots.");
  }
  const level = (name, kind, value) => ({ name, kind, values: points.map(() => value) });
  const references = plan && [
    level("Best plan", "limit", plan.lower_bound),
    level("Round robin", "rival", plan.round_robin_cost),
  ];
  return lineChart({
    label: "Expected cost over time",
    x: { values: points.map(({ at }) => Date.parse(at)), ticks: timeTicks, describe: dayAndTime },
    y: { format: shortNumber },
    series: [
      { name: "Expected cost", kind: "main", values: points.map((point) => point.expected_cost) },
      ...(references ?? []),
    ],
  });
}
