// One component: where it stands, why, and what has happened to it.

import { api, componentPath } from "../core/api.js";
import { h } from "../core/dom.js";
import { ago, capitalised, counted, every, fromNow, number, percent } from "../core/format.js";
import { editCost, markRepaired, pauseComponent, probeNow } from "../ui/actions.js";
import { heading, loaded, tile } from "../ui/blocks.js";
import { statusBadges } from "../ui/values.js";
import { curveCards } from "./component/curves.js";
import { loadExplanation, rankingCallout } from "./component/ranking.js";
import { rateCard } from "./component/rate.js";
import { recordPanels } from "./component/records.js";
import { settingsCard } from "./component/settings.js";

export function componentView(screen, { name: id }) {
  const feed = screen.feed(async () => {
    const [component, curve] = await Promise.all([
      api.get(componentPath(id)),
      api.get(componentPath(id, "/curve")),
    ]);
    return { component, curve };
  });
  // Ranking it against a million others takes longer than the rest.
  const explanation = screen.feed(() => loadExplanation(id));
  const records = recordPanels(screen, id);

  function draw({ component, curve }) {
    return [
      rankingCallout(explanation),
      tiles(component, curve.slot),
      h("div.halves", curveCards(curve, explanation.data ?? {})),
      h(
        "div.split.ragged",
        h("div.stack", records()),
        h("div.stack", rateCard(component), settingsCard(component)),
      ),
    ];
  }

  return () => {
    const component = feed.data?.component;
    const subtitle = component && statusBadges(component.status);
    return [heading(id, subtitle, component && actions(screen, component)), loaded(feed, draw)];
  };
}

function actions(screen, component) {
  const isBroken = component.status.includes("under_repair");
  return [
    editCost(screen, component),
    pauseComponent(screen, component),
    isBroken && markRepaired(screen, component),
    !isBroken && !component.paused && probeNow(screen, component),
  ];
}

function tiles(component, slot) {
  const { probability, cost, observed_at: observedAt, due_at: dueAt, status } = component;
  const isNew = observedAt === null;
  const isOverdue = status.includes("overdue");
  return h(
    "div.tiles",
    tile("Likely compromised", isNew ? "Unknown" : percent(probability), basis(component)),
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

function basis({ last_state: state, status, cost, probability }) {
  if (state === null) return "until its first result";
  if (status.includes("under_repair")) return "until it is repaired";
  if (state === "abnormal") return "anew, taking it to be repaired";
  return `an expected cost of ${number(cost * probability)}`;
}

function lastResult({ last_state: state, failures }) {
  const result = state ? `found ${state}` : "no result yet";
  return failures ? `${result}; ${counted(failures, "attempt")} failed since` : result;
}
