// One component: where it stands, why, and what has happened to it.

import * as actions from "../actions/components.js";
import { api, componentPath } from "../core/api.js";
import { h } from "../core/dom.js";
import { ago, capitalised, counted, every, fromNow, number, percent } from "../core/format.js";
import { urls } from "../core/routes.js";
import { heading, loaded, tile } from "../ui/blocks.js";
import { guessBadge, isGuessed, statusBadges } from "../ui/values.js";
import { curveCards } from "./component/curves.js";
import { factorsCard } from "./component/factors.js";
import { loadExplanation, rankingCallout } from "./component/ranking.js";
import { rateCard } from "./component/rate.js";
import { recordPanels } from "./component/records.js";
import { aliasesCard, settingsCard } from "./component/settings.js";

export function componentView(screen, { name: id }) {
  const feed = screen.feed(async () => {
    const [component, curve] = await Promise.all([
      api.get(componentPath(id)),
      api.get(componentPath(id, "/curve")),
    ]);
    return { component, curve };
  });
  // A feed of its own, since ranking it in a large pool is slow.
  const explanation = screen.feed(() => loadExplanation(id));
  const records = recordPanels(screen, id);

  function draw({ component, curve }) {
    return [
      rankingCallout(explanation),
      tiles(component, curve.slot),
      h("div.halves", curveCards(component, curve, explanation.data ?? {})),
      h(
        "div.split.ragged",
        h("div.stack", records()),
        h(
          "div.stack",
          factorsCard(explanation.data?.factors, component.pool),
          rateCard(component, explanation.data),
          settingsCard(component),
          aliasesCard(screen, component),
        ),
      ),
    ];
  }

  return () => {
    const component = feed.data?.component;
    const subtitle = component && statusBadges(component);
    return [heading(id, subtitle, component && buttons(screen, component)), loaded(feed, draw)];
  };
}

function buttons(screen, component) {
  if (component.retired) return actions.retireComponent(screen, component);
  const isBroken = component.status.includes("under_repair");
  return [
    actions.editComponent(screen, component),
    actions.pauseComponent(screen, component),
    actions.retireComponent(screen, component),
    // Marking a repair would close an open finding unread, so that is left to the finding's page.
    isBroken && !component.open_finding && actions.markRepaired(screen, component),
    !isBroken && !component.paused && actions.probeNow(screen, component),
  ];
}

function tiles(component, slot) {
  const { cost, observed_at: observedAt, due_at: dueAt, status } = component;
  const isNew = observedAt === null;
  const isOverdue = status.includes("overdue");
  return h(
    "div.tiles",
    riskTile(component),
    tile("Last checked", isNew ? "Never" : capitalised(ago(observedAt)), lastResult(component)),
    tile("Cost", number(cost), `${every(slot)} while compromised`),
    tile(
      "Deadline",
      dueAt ? capitalised(fromNow(dueAt)) : "None",
      dueAt ? (isOverdue ? "it is overdue" : "for its next check") : "no limit applies now",
      { tone: isOverdue ? "warn" : "plain" },
    ),
  );
}

function riskTile(component) {
  const { open_finding: finding, probability } = component;
  if (finding) {
    const link = { tone: "bad", href: urls.finding(finding) };
    return tile("Found abnormal", `Finding ${finding}`, "is open: see its evidence", link);
  }
  const label = "Likely compromised";
  if (probability === null) return tile(label, "Unknown", "until its first result");
  const value = [percent(probability), isGuessed(component) && guessBadge()];
  return tile(label, value, meaning(component));
}

function meaning({ last_state: state, status, cost, probability }) {
  if (status.includes("under_repair")) return "until it is repaired";
  if (state === "abnormal") return "anew, since its last check";
  return `an expected cost of ${number(cost * probability)}`;
}

function lastResult({ last_state: state, failures }) {
  const result = state ? `found ${state}` : "no result yet";
  return failures ? `${result}; ${counted(failures, "attempt")} failed since` : result;
}
