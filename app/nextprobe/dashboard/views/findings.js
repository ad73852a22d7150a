// The list of findings: filter it, export it, and work on many at once.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { poolsFeed } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { isAnalyst } from "../core/session.js";
import { empty, heading, pageLinks } from "../ui/blocks.js";
import { button } from "../ui/controls.js";
import { toast } from "../ui/dialog.js";
import { PagedList } from "../ui/paged-list.js";
import { filterFields, queryFrom } from "./findings/filters.js";
import { Selection } from "./findings/selection.js";
import { findingsTable, noOpenFindings } from "./findings/table.js";

const PAGE_SIZE = 50;
const EXPORTS = [
  ["Export CSV", "csv", "findings.csv"],
  ["Export OCSF", "ocsf", "findings.ndjson"],
];

export const findingsPages = (route) =>
  pageLinks(route, [
    ["findings", "Findings", urls.findings()],
    ["silences", "Silences", urls.silences()],
  ]);

export function findingsView(screen, route) {
  const pools = poolsFeed(screen);
  const load = (filter) => api.get("v1/findings", { ...queryFrom(filter), limit: PAGE_SIZE });
  const list = new PagedList(screen, load, route.query);
  const selection = isAnalyst() ? new Selection(screen) : null;

  const exportButton = ([label, format, name]) =>
    button(label, () => download(name, { ...queryFrom(list.filter), format }));
  const draw = (findings) => [
    selection?.toolbar(findings, list.filter),
    findingsTable(findings, { withComponent: true, tickColumn: selection?.column(findings) }),
  ];

  return () => [
    heading("Findings", "What checks found to be wrong.", EXPORTS.map(exportButton)),
    findingsPages(route),
    list.filterForm(urls.findings, filterFields(pools.data, route.query)),
    h("div.card", list.draw(draw, nothing(list.filter))),
  ];
}

function nothing({ pool: _pool, sort: _sort, ...others }) {
  return Object.values(others).some(Boolean)
    ? empty("No finding matches", "Try fewer filters.")
    : noOpenFindings();
}

/** A plain link could not carry the key. */
async function download(name, query) {
  try {
    const href = URL.createObjectURL(await api.file("v1/findings", query));
    h("a", { href, download: name }).click();
    URL.revokeObjectURL(href);
  } catch (error) {
    toast(error.message, "bad");
  }
}
