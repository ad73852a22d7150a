// How single values look, wherever they appear.

import { h, svg } from "../core/dom.js";
import { ago, capitalised, fullTime, percent } from "../core/format.js";
import { urls } from "../core/routes.js";

// For each word of the API: its label and its tone.
export const STATUSES = {
  abnormal: ["Abnormal", "bad"],
  under_repair: ["Under repair", "bad"],
  alerted: ["Alert", "warn"],
  overdue: ["Overdue", "warn"],
  unreachable: ["Unreachable", "warn"],
  healthy: ["Healthy", "good"],
  new: ["Never checked", "plain"],
  leased: ["Being checked", "info"],
  requested: ["Probe requested", "info"],
  paused: ["Paused", "plain"],
};
const REASONS = {
  deadline: ["Deadline", "info", "If it waited, some deadline would be missed."],
  requested: ["Requested", "info", "An operator asked for a probe."],
  alert: ["Alert", "warn", "A sensor raised an alert about it."],
  new: ["Never checked", "info", "It has no result yet."],
  index: ["Risk", "plain", "Its cost and its chance of compromise make it most worth a check."],
};
const SEVERITY_TONES = { low: "plain", medium: "warn", high: "bad", critical: "bad" };

const none = () => h("span.muted", "–");

export const badge = (label, tone, title) => h(`span.badge.${tone}`, { title }, label);

export const reasonBadge = (reason) => badge(...REASONS[reason]);

export const severityBadge = (severity) => badge(capitalised(severity), SEVERITY_TONES[severity]);

export const stateBadge = (state) => badge(...(STATUSES[state] ?? ["No verdict", "warn"]));

export function statusBadges(statuses) {
  const present = Object.keys(STATUSES).filter((status) => statuses.includes(status));
  return h("span.badges", present.map(stateBadge));
}

export function componentLink(id, address = id) {
  return [
    h("a.id", { href: urls.component(id) }, id),
    address !== id && h("span.address", address),
  ];
}

export const poolLink = (name) => h("a", { href: urls.overview(name) }, name);

export function when(time, words = ago) {
  return time ? h("time", { datetime: time, title: fullTime(time) }, words(time)) : none();
}

/** With a bar on a square-root scale, since most chances are small. */
export function chance(probability) {
  if (probability === null) return none();
  const bar = (width) => ({ width: `${100 * width}%`, height: "100%", rx: 2 });
  return h(
    "span.chance",
    percent(probability),
    svg(
      "svg",
      { "aria-hidden": "true" },
      svg("rect.track", bar(1)),
      svg("rect.fill", bar(Math.sqrt(probability))),
    ),
  );
}

export const evidence = (detail) => (detail ? h("span.evidence", detail) : none());
