// Every component, searched and paged by the service.

import { api, poolPath } from "../core/api.js";
import { h } from "../core/dom.js";
import { number } from "../core/format.js";
import { poolsFeed } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { empty, heading, table } from "../ui/blocks.js";
import { field, poolSelect, select, textInput } from "../ui/controls.js";
import { PagedList } from "../ui/paged-list.js";
import { STATUSES, componentLink, risk, statusBadges, when } from "../ui/values.js";

const PAGE_SIZE = 50;

const STATUS_CHOICES = [
  ["", "Any status"],
  ...Object.entries(STATUSES).map(([status, [label]]) => [status, label]),
];
const COLUMNS = [
  { title: "Component", kind: "text", cell: (each) => componentLink(each.id, each.address) },
  { title: "Pool", kind: "text minor", cell: (each) => each.pool },
  { title: "Status", cell: (each) => statusBadges(each) },
  { title: "Likely compromised", kind: "number", cell: (each) => risk(each, each.isGuess) },
  { title: "Cost", kind: "number minor", cell: (each) => number(each.cost) },
  { title: "Last checked", kind: "number minor", cell: (each) => when(each.observed_at) },
];

export function componentsView(screen, { query }) {
  const { search, pool, status, group, label } = query;
  const pools = poolsFeed(screen);
  const list = new PagedList(screen, load, { search, pool, status, group, label });
  const input = (name, ...rest) => textInput(name, query[name], ...rest);

  return () => [
    heading("Components"),
    list.filterForm(
      urls.components,
      field("Search", input("search", "Part of a name or an address", { type: "search" })),
      field("Pool", poolSelect(pools.data, pool, "All pools")),
      field("Status", select("status", STATUS_CHOICES, status)),
      field("Group", input("group", "Its whole name")),
      field("Label", input("label", "name=value")),
    ),
    h(
      "div.card",
      list.draw((items) => table(COLUMNS, items, (each) => each.id), nothing(list.filter)),
    ),
  ];
}

async function load(filter) {
  const page = await api.get("v1/components", { ...filter, limit: PAGE_SIZE });
  const items = page.items.map(async (each) => {
    const summary =
      each.profile.kind === "learned" && (await api.getSlow(poolPath(each.pool, "/summary")));
    return { ...each, isGuess: summary && summary.basis.first_guess };
  });
  return { ...page, items: await Promise.all(items) };
}

function nothing(filter) {
  return Object.values(filter).some(Boolean)
    ? empty("No component matches", "Try a shorter search, or fewer filters.")
    : empty("No components yet", h("a", { href: urls.home() }, "See how to begin"));
}
