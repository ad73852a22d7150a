// A component's settings and aliases.

import { addAlias, removeAlias } from "../../actions/components.js";
import { h } from "../../core/dom.js";
import { duration, every, exactDuration, number, percent } from "../../core/format.js";
import { card, facts, row } from "../../ui/blocks.js";
import { groupLink, labelLinks, poolLink, when } from "../../ui/values.js";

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
  return card(
    "Details",
    {},
    facts([
      ["Address", address],
      ["Pool", poolLink(pool)],
      ["Group", group && groupLink(pool, group)],
      ["Effort of a check", number(component.effort)],
      ["Attack profile", PROFILES[profile.kind](profile)],
      ["Longest gap", component.max_interval && exactDuration(component.max_interval)],
      ["Expected ports", ports && (ports.join(", ") || "None")],
      ["Labels", labelLinks(labels)],
      ["Added", when(component.created_at)],
    ]),
  );
}

export function aliasesCard(screen, component) {
  const add = addAlias(screen, component);
  const lines = component.aliases.map((alias) =>
    row(alias, h("bdi", alias), removeAlias(screen, component, alias)),
  );
  const about = "Other names and addresses that sensors match.";
  return (add || lines.length > 0) && card("Aliases", { about, aside: add }, h("ul.rows", lines));
}
