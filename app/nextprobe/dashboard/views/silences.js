// The indicators that open no finding on their component.

import { liftSilence } from "../actions/findings.js";
import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { fromNow } from "../core/format.js";
import { poolsFeed } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { isAnalyst } from "../core/session.js";
import { actionColumn, empty, heading, table } from "../ui/blocks.js";
import { field, poolSelect } from "../ui/controls.js";
import { PagedList } from "../ui/paged-list.js";
import { componentLink, findingLink, when } from "../ui/values.js";
import { findingsPages } from "./findings.js";
import { findingState } from "./findings/table.js";

const PAGE_SIZE = 50;

export function silencesView(screen, route) {
  const { pool } = route.query;
  const pools = poolsFeed(screen);
  const load = (filter) => api.get("v1/silences", { ...filter, limit: PAGE_SIZE });
  const list = new PagedList(screen, load, { pool });

  return () => [
    heading("Silences", "These indicators open no finding on their component. Anything else does."),
    findingsPages(route),
    list.filterForm(urls.silences, field("Pool", poolSelect(pools.data, pool, "All pools"))),
    h(
      "div.card",
      list.draw(
        (items) => silencesTable(screen, items, { withComponent: true }),
        empty(
          "No silences",
          "Closing a finding as a false positive or an accepted risk makes one.",
        ),
      ),
    ),
  ];
}

export function silencesTable(screen, silences, { withComponent } = {}) {
  const indicator = ({ indicator: name, created_by: by, note }) => [
    h("span.indicator", name),
    h("span.aside", `by ${by}`, note && `: ${note}`),
  ];
  const columns = [
    withComponent && {
      title: "Component",
      kind: "text",
      cell: (each) => componentLink(each.component),
    },
    { title: "Indicator", kind: "text", cell: indicator },
    {
      title: "From",
      cell: ({ finding, resolution }) => [
        findingLink(finding),
        findingState({ state: resolution }),
      ],
    },
    {
      title: "Ends",
      kind: "number",
      cell: ({ until }) => (until ? when(until, fromNow) : "never"),
    },
    isAnalyst() && actionColumn((silence) => liftSilence(screen, silence)),
  ];
  return table(columns, silences, (silence) => silence.id);
}
