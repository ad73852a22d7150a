// The checks that are under way.

import { api } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { ago, fromNow, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { card, empty, loaded, row } from "../../ui/blocks.js";
import { componentLink } from "../../ui/values.js";

const SHOWN = 7;

export function leasesPanel(screen, pool, summary) {
  const leases = screen.feed(() => api.get("v1/leases", { pool, limit: SHOWN }));

  return () => {
    const now = summary.data;
    const about = now && `${number(now.budget_used)} of ${number(now.capacity)} spent in this slot`;
    const all = h(
      "a",
      { href: urls.components({ pool, status: "leased" }) },
      `See all ${number(now?.leased ?? 0)}`,
    );
    return card(
      "Being checked now",
      { about, aside: now?.leased > SHOWN && all },
      loaded(leases, draw),
    );
  };
}

function draw({ items }) {
  if (items.length === 0) return empty("No check is under way", "No probe holds a lease.");
  return h("ul.rows", items.map(line));
}

function line({ component, probe, leased_at: leasedAt, expires_at: expiresAt }) {
  const title = `Started ${ago(leasedAt)}. The lease expires ${fromNow(expiresAt)}.`;
  return row(component, componentLink(component), h("span.aside.probe", { title }, probe));
}
