// One finding: all of its evidence, what has happened to it, and what can be done.

import { acknowledgeFinding, closeFinding, reopenFinding } from "../actions/findings.js";
import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { counted, dayAndTime, fromNow, number } from "../core/format.js";
import { followClock } from "../core/queries.js";
import { callout, card, facts, heading, loaded } from "../ui/blocks.js";
import { componentLink, groupLink, labelLinks, poolLink, verbatim, when } from "../ui/values.js";
import { findingState, indicatorLink } from "./findings/table.js";
import { silencesTable } from "./silences.js";

const MEANINGS = {
  new: ["bad", "It is open, and nobody has acknowledged its present evidence."],
  acknowledged: ["warn", "It is open, and someone is working on it."],
  cleared: ["info", "A later check found the component healthy. It is open until it is closed."],
  fixed: ["plain", "It was closed as fixed."],
  false_positive: ["plain", "It was closed as a false positive, and taken out of learning."],
  accepted: ["plain", "It was closed as an accepted risk, and taken out of learning."],
};

export function findingView(screen, { name: id }) {
  followClock(screen);
  const feed = screen.feed(async () => {
    const finding = await api.get(`v1/findings/${id}`);
    const { items } = await api.get("v1/silences", { component: finding.component, limit: 1000 });
    return { ...finding, silences: items.filter((each) => each.finding === finding.id) };
  });

  const draw = (finding) => [
    standing(finding),
    h(
      "div.split.ragged",
      h(
        "div.stack",
        evidenceCard(finding),
        finding.silences.length > 0 &&
          card("Silences", {}, silencesTable(screen, finding.silences)),
      ),
      h("div.stack", timelineCard(finding), componentCard(finding)),
    ),
  ];

  return () => {
    const finding = feed.data;
    const subtitle = finding && [findingState(finding), componentLink(finding.component)];
    return [
      heading(`Finding ${id}`, subtitle, finding && actions(screen, finding)),
      loaded(feed, draw),
    ];
  };
}

function actions(screen, finding) {
  if (finding.status === "closed") return reopenFinding(screen, finding);
  const isNew = finding.state === "new";
  return [isNew && acknowledgeFinding(screen, finding), closeFinding(screen, finding)];
}

function standing({ state, note }) {
  const [tone, meaning] = MEANINGS[state] ?? ["plain", state];
  return callout("State", tone, h("p.lead", meaning), note && verbatim(note));
}

function evidenceCard({ evidence, detail, sightings, version }) {
  const item = (each) =>
    h(
      "li.evidence",
      { "data-key": each.indicator },
      each.named ? indicatorLink(each.indicator) : h("span.muted", "No indicator was named"),
      [each.detail, ...each.other_details].filter(Boolean).map(verbatim),
      h("span.aside", each.sensor && `${each.sensor} · `, [
        "first seen ",
        when(each.first_seen_at),
        ", last ",
        when(each.last_seen_at),
      ]),
    );
  const isShown = evidence.some((each) => [each.detail, ...each.other_details].includes(detail));
  const newest = h("li.evidence", h("span.muted", "The newest report said"), verbatim(detail));
  return card(
    "Evidence",
    { aside: `${counted(sightings, "report")} · version ${version}` },
    h("ul.rows", evidence.map(item), detail && !isShown && newest),
  );
}

function timelineCard(finding) {
  const at = (time, person) =>
    time && [when(time, dayAndTime), person && h("span.aside", `by ${person}`)];
  return card(
    "Timeline",
    {},
    facts([
      ["Began after", at(finding.began_after) ?? "Unknown: no earlier check"],
      ["Found", at(finding.detected_at)],
      ["Last seen", at(finding.last_seen_at)],
      ["Acknowledged", at(finding.acknowledged_at, finding.acknowledged_by)],
      ["Seen to be gone", at(finding.cleared_at)],
      ["Closed", at(finding.closed_at, finding.closed_by)],
      ["Silence ends", finding.until && when(finding.until, fromNow)],
    ]),
  );
}

function componentCard({ address, cost, pool, group, labels }) {
  return card(
    "Component",
    {},
    facts([
      ["Address", address],
      ["Cost", number(cost)],
      ["Pool", poolLink(pool)],
      ["Group", group && groupLink(pool, group)],
      ["Labels", labelLinks(labels)],
    ]),
  );
}
