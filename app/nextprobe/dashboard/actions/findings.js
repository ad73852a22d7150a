// What an analyst can do to findings. Each request names the version that the reader saw, so that
// evidence which arrived since is never closed unseen.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { isAnalyst } from "../core/session.js";
import { checkbox, field } from "../ui/controls.js";
import { tell } from "../ui/dialog.js";
import { findingLink } from "../ui/values.js";
import { afterAsking } from "./buttons.js";

const RESOLUTIONS = [
  ["fixed", "Fixed", "It was real, and it is gone."],
  ["false_positive", "False positive", "It was never real."],
  ["accepted", "Accepted risk", "It is real, and it may stay."],
];
const CONFLICTS = {
  "finding-changed":
    "New evidence arrived while you were reading, so nothing was changed. " +
    "Cancel, read the finding again, and then decide.",
  "finding-closed": "It has been closed meanwhile. To decide otherwise, reopen it first.",
};
const SKIPPED_SHOWN = 50;

export function acknowledgeFinding(screen, finding) {
  const question = () => ({
    title: `Acknowledge finding ${finding.id}`,
    content: noteField("It stays open, and reads as new again if it changes."),
    confirm: "Acknowledge",
    submit: (values) => send(finding, "acknowledge", remarkFrom(values)),
  });
  return isAnalyst() && afterAsking(screen, "Acknowledge", "It is acknowledged.", question);
}

export function closeFinding(screen, finding) {
  const ports = finding.proposed_ports;
  const question = () => ({
    title: `Close finding ${finding.id} on ${finding.component}`,
    content: [
      verdictFields(finding.evidence.some(({ named }) => named)),
      ports && checkbox(`Expect these ports: ${ports.join(", ") || "none"}`, { name: "ports" }),
    ],
    confirm: "Close finding",
    submit: (values) =>
      send(finding, "close", { ...verdictFrom(values), accept_ports: "ports" in values }),
  });
  return isAnalyst() && afterAsking(screen, "Close", "The finding is closed.", question, "primary");
}

export function reopenFinding(screen, { id }) {
  const question = () => ({
    title: `Reopen finding ${id}`,
    content: noteField("Its silences end, and its hits count for learning again."),
    confirm: "Reopen",
    submit: (values) => api.post(`v1/findings/${id}/reopen`, remarkFrom(values)),
  });
  return isAnalyst() && afterAsking(screen, "Reopen", "The finding is open.", question);
}

/**
 * The buttons for `selection`, which is `{ findings }` or `{ indicator, pool }`.
 * `subject` words it: `short` for the button, and `long` and `caveat` for the dialog.
 */
export function triageMany(screen, selection, subject, afterwards) {
  const action = (verb, content, fieldsFrom) =>
    afterAsking(screen, `${verb} ${subject.short}`, outcome, () => ({
      title: `${verb} ${subject.long}`,
      content: [subject.caveat && h("p.muted", subject.caveat), content()],
      confirm: verb,
      async submit(values) {
        const path = `v1/findings/${verb.toLowerCase()}`;
        const answer = await api.post(path, { ...selection, ...fieldsFrom(values) });
        afterwards?.();
        if (answer.skipped.length) tellSkipped(answer.skipped);
        return answer;
      },
    }));
  const outcome = ({ done }) => `Done for ${counted(done.length, "finding")}.`;
  return [
    action("Acknowledge", noteField, remarkFrom),
    action("Close", () => verdictFields(true), verdictFrom),
  ];
}

export function liftSilence(screen, { id, indicator, component }) {
  const question = () => ({
    title: "Lift this silence?",
    content: h(
      "p",
      "The next report of ",
      h("code", indicator),
      ` on ${component} opens a finding.`,
    ),
    confirm: "Lift",
    submit: () => api.delete(`v1/silences/${id}`),
  });
  return isAnalyst() && afterAsking(screen, "Lift", "The silence is lifted.", question);
}

function send({ id, version }, action, fields) {
  return api.post(`v1/findings/${id}/${action}`, { ...fields, version }).catch((error) => {
    throw error.type in CONFLICTS ? new Error(CONFLICTS[error.type]) : error;
  });
}

function tellSkipped(skipped) {
  const line = ({ id, error }) => h("li", findingLink(id), h("span.muted", error));
  tell(
    `${counted(skipped.length, "finding")} left unchanged`,
    h("p", "Read each, and decide on its own page."),
    h("ul", skipped.slice(0, SKIPPED_SHOWN).map(line)),
  );
}

const noteField = (hint) => field("Note", h("textarea", { name: "note", rows: 2 }), hint);
const remarkFrom = ({ note }) => ({ note: note || null });

function verdictFields(canSilence) {
  const choice = ([value, label, meaning]) =>
    checkbox([label, h("span.aside", meaning)], {
      type: "radio",
      name: "resolution",
      value,
      checked: value === "fixed",
    });
  const silence = canSilence
    ? field(
        "Silence until",
        h("input", { name: "until", type: "date" }),
        "The same indicators on the same component open no finding before that day. " +
          "With no day, that is for good. Anything new still opens one.",
      )
    : h(
        "p.muted",
        "Its reports name no indicator, so the next abnormal one opens a finding again.",
      );
  return [
    h("fieldset", h("legend", "Resolution"), RESOLUTIONS.map(choice)),
    h("div.unless-fixed", silence),
    noteField("What was found, and what was done."),
    checkbox("Return it to the schedule if it is under repair", {
      name: "repaired",
      checked: true,
    }),
  ];
}

function verdictFrom(values) {
  const { resolution, until } = values;
  return {
    ...remarkFrom(values),
    resolution,
    // With a time of day, the date is read in the reader's time zone.
    until: resolution !== "fixed" && until ? new Date(`${until}T00:00`) : null,
    repaired: "repaired" in values,
  };
}
