// What moved a component's risk from that of an average one.

import { h } from "../../core/dom.js";
import { urls } from "../../core/routes.js";
import { card, row } from "../../ui/blocks.js";
import { badge } from "../../ui/values.js";

export function factorsCard(factors, pool) {
  if (!factors?.length) return null;
  const line = ({ text, times }) =>
    row(
      null,
      text,
      times !== null && times < 1 ? badge("Lowers", "plain") : badge("Raises", "warn"),
    );
  return card(
    "What moved its risk",
    {
      about: "The strongest first.",
      aside: h("a", { href: urls.learned(pool) }, "For the pool"),
    },
    h("ul.rows", factors.map(line)),
  );
}
