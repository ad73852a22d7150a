// The cost at other budgets, as a chart and as a table.

import { h } from "../../core/dom.js";
import { counted, every, number, percent, shortNumber } from "../../core/format.js";
import { card, facts, mathematics, table } from "../../ui/blocks.js";
import { lineChart } from "../../ui/chart.js";
import { numberTicks } from "../../ui/ticks.js";
import { badge } from "../../ui/values.js";

export function curveCard({ curve, budget, slot, subsidy, deadlines }) {
  const column = (name) => curve.map((point) => point[name]);
  return card(
    "Cost against budget",
    { about: `The long-run harm ${every(slot)} from compromises not yet found.` },
    lineChart({
      label: "Cost against budget",
      x: {
        values: column("budget"),
        title: `Checks ${every(slot)}`,
        ticks: numberTicks(shortNumber, 1),
        describe: (value) => `With ${counted(value, "check")}`,
      },
      y: { format: shortNumber },
      series: [
        { name: "Best plan", kind: "main", values: column("lower_bound") },
        { name: "Round robin", kind: "rival", values: column("round_robin_cost") },
      ],
      mark: { position: column("budget").indexOf(budget), label: "Now" },
    }),
    mathematics(
      h(
        "p",
        "The best plan is the optimum when the budget only has to hold on average and deadlines " +
          "are set aside, so no schedule costs less. It checks a component when its Whittle " +
          "index reaches the subsidy, and abandons those whose index never does.",
      ),
      facts([
        ["Subsidy", number(subsidy)],
        ["Components with a deadline", number(deadlines.components)],
        ["Budget that they need", deadlines.components > 0 && deadlines.required_budget],
      ]),
    ),
  );
}

export function choicesCard({ curve, budget, lower_bound: cost, deadlines }) {
  const missesDeadlines = (point) => point.budget < (deadlines.required_budget ?? 0);
  const checks = (point) => [
    `${number(point.budget)} `,
    missesDeadlines(point) && badge("Misses deadlines", "bad"),
  ];
  const change = (point) => {
    if (point.budget === budget) return badge("Now", "info");
    const share = cost > 0 ? point.lower_bound / cost - 1 : 0;
    return `${["−", "", "+"][Math.sign(share) + 1]}${percent(Math.abs(share))}`;
  };
  const columns = [
    { title: "Checks", cell: checks },
    { title: "Cost at best", kind: "number", cell: (point) => number(point.lower_bound) },
    { title: "Change", kind: "number", cell: change },
  ];
  return card("Other budgets", {}, table(columns, curve));
}
