// Findings, newest first.

import { h } from "../core/dom.js";
import { poolsFeed } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { empty, heading } from "../ui/blocks.js";
import { field, poolSelect, select } from "../ui/controls.js";
import { findingsTable } from "../ui/findings-table.js";
import { PagedList } from "../ui/paged-list.js";

const PAGE_SIZE = 25;
const STATUS_CHOICES = [
  ["", "Open"],
  ["closed", "Closed"],
  ["all", "Open and closed"],
];

export function findingsView(screen, { query: { pool, status } }) {
  const pools = poolsFeed(screen);
  const list = new PagedList(screen, () => "v1/findings", PAGE_SIZE, { pool, status });

  return () => [
    heading("Findings", "An abnormal result opens a finding. Only a person closes it."),
    list.filterForm(
      urls.findings,
      field("Pool", poolSelect(pools.data, pool, "All pools")),
      field("Status", select("status", STATUS_CHOICES, status)),
    ),
    h(
      "div.card",
      list.draw(
        (items) => findingsTable(screen, items, { withComponent: true }),
        empty(
          list.filter.status ? "No such findings" : "No open findings",
          "There is nothing to review.",
        ),
      ),
    ),
  ];
}
