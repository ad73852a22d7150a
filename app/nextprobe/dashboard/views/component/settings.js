// What was written about a component.

import { h } from "../../core/dom.js";
import { duration, every, exactDuration, number, percent } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { card, facts } from "../../ui/blocks.js";
import { poolLink, when } from "../../ui/values.js";

const PROFILES = {
  learned: ({ mean_time: guess }) =>
    guess ? `Learned; first guess ${duration(guess)}` : "Learned",
  geometric: ({ q, step }) => `A chance of ${percent(q)} ${every(step)}`,
  exponential: ({ mean_time: meanTime }) => `Once in ${duration(meanTime)} on average`,
  weibull: ({ scale, shape }) => `Weibull, scale ${duration(scale)}, shape ${number(shape)}`,
  table: ({ p, step }) => `A table of ${number(p.length)} chances, one ${every(step)}`,
};

export function settingsCard(component) {
  const { address, pool, group, labels, profile, expected_ports: ports } = component;
  const labelLinks = Object.entries(labels).map(([name, value]) =>
    h(
      "a.badge.plain",
      { href: urls.components({ label: `${name}=${value}` }) },
      `${name}: ${value}`,
    ),
  );
  return card(
    "Details",
    {},
    facts([
      ["Address", address],
      ["Pool", poolLink(pool)],
      ["Group", group && h("a", { href: urls.components({ pool, group }) }, group)],
      ["Attack profile", PROFILES[profile.kind](profile)],
      ["Longest gap", component.max_interval && exactDuration(component.max_interval)],
      ["Expected ports", ports && (ports.join(", ") || "None")],
      ["Labels", labelLinks.length > 0 && h("span.badges", labelLinks)],
      ["Added", when(component.created_at)],
    ]),
  );
}
