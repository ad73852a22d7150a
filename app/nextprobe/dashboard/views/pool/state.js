// A pool's state and what its figures rest on, both in the service's words.

import { h } from "../../core/dom.js";
import { urls } from "../../core/routes.js";
import { isAdminOfAllPools } from "../../core/session.js";
import { callout, disclosure, loaded } from "../../ui/blocks.js";
import { guessBadge, when } from "../../ui/values.js";

const TONES = { ok: "good", warning: "warn", critical: "bad" };
const LINKS = {
  open_findings: (pool) => urls.findings({ pool }),
  deadlines_missed: (pool) => urls.components({ pool, status: "overdue" }),
  checks_inconclusive: (pool) => urls.components({ pool, status: "unreachable" }),
  never_checked: (pool) => urls.components({ pool, status: "new" }),
  checks_never_fit: urls.budget,
  deliveries_failing: () => isAdminOfAllPools() && urls.webhooks(),
};

export function stateBanner(feed) {
  // An old answer cannot vouch that checks are still arriving.
  const isDoubtful = feed.isStale && feed.data.status === "ok";
  const tone = (!isDoubtful && TONES[feed.data?.status]) || "plain";

  function draw({ pool, headline, concerns, last_verdict_at: verdictAt }) {
    if (isDoubtful) return line(tone, "The state is unknown until the service answers.");
    if (concerns.length === 0) return line(tone, headline);
    // Most pools have a warning or two, whose remedies would push the page off a small screen.
    const folded = concerns
      .filter(({ severity }) => severity !== "critical")
      .map(({ remedy }) => h("p", remedy));
    const lines = concerns.map(({ kind, severity, message, remedy }) =>
      line(TONES[severity], message, severity === "critical" && remedy, LINKS[kind]?.(pool)),
    );
    return [
      h("div.lines", lines, folded.length > 0 && disclosure("What to do", folded)),
      h("p.about", verdictAt ? ["Newest verdict ", when(verdictAt)] : "No verdict yet"),
    ];
  }

  return callout("State", `state.${tone}`, loaded(feed, draw));
}

function line(tone, message, remedy, href) {
  return h(
    `p.line.${tone}`,
    h(href ? "a" : "strong", { href }, message),
    remedy && h("span.muted", ` ${remedy}`),
  );
}

export function guessNotice(basis) {
  return (
    basis?.first_guess && callout("First guess", "plain", h("p", guessBadge(), " ", basis.message))
  );
}
