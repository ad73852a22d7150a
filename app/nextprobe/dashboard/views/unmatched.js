// Holes in the inventory: addresses that sensors name, and that no component has.

import { adoptAsAlias } from "../actions/components.js";
import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { capitalised, number } from "../core/format.js";
import { followClock } from "../core/queries.js";
import { urls } from "../core/routes.js";
import { isAdmin } from "../core/session.js";
import { actionColumn, empty, heading, loaded, table } from "../ui/blocks.js";
import { when } from "../ui/values.js";

const SHOWN = 200;

export function unmatchedView(screen) {
  followClock(screen);
  const hosts = screen.feed(() => api.get("v1/unmatched", { limit: SHOWN }));
  return () => [
    heading("Unknown hosts", "Sensors have named these, but no component has their address."),
    h(
      "div.card",
      loaded(hosts, (page) => draw(screen, page)),
    ),
  ];
}

function draw(screen, { items }) {
  if (items.length === 0) {
    return empty(
      "No unknown hosts",
      "An alert or a scan result that matches no component shows here.",
    );
  }
  const add = ({ address }) =>
    h(
      "div.actions",
      adoptAsAlias(screen, address),
      h("a.button", { href: urls.import({ text: address }) }, "Add as new"),
    );
  const columns = [
    { title: "Address", kind: "text", cell: (host) => h("span.id", host.address) },
    { title: "Sensor", kind: "minor", cell: (host) => capitalised(host.source) },
    { title: "Records", kind: "number", cell: (host) => number(host.records) },
    { title: "Last seen", kind: "number", cell: (host) => when(host.last_seen_at) },
    isAdmin() && actionColumn(add),
  ];
  return [
    table(columns, items, (host) => host.address),
    items.length === SHOWN && h("div.card-foot", `The ${SHOWN} most frequent`),
  ];
}
