// What an import would change, or has changed.

import { h } from "../../core/dom.js";
import { counted, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { callout, table } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { badge, componentLink } from "../../ui/values.js";

const MISSING_SHOWN = 50;
const ACTIONS = { create: ["New", "good"], update: ["Changed", "info"] };
const CHANGES = [
  { title: "Component", kind: "text", cell: (change) => h("span.id", change.id) },
  { title: "Action", cell: (change) => badge(...actionOf(change)) },
  { title: "Values", kind: "text", cell: (change) => h("span.muted", spelled(change.fields)) },
];

export function resultCard(result, confirm) {
  const { dry_run: isPreview, created, updated, retired, changes } = result;
  const affected = created + updated + retired;
  const nextStep = isPreview
    ? affected > 0 && button(commandFor(result), confirm, "primary")
    : h("a.button.primary", { href: urls.home() }, "Go to the overview");
  return h(
    "section.card",
    h(
      "div.card-head",
      h(
        "h2",
        { id: "import-result", tabindex: -1 },
        `${isPreview ? "Preview" : "Imported"}: ${countsOf(result)}`,
      ),
      h("div", nextStep),
    ),
    h("div.card-body.stack", reading(result), missingCallout(result)),
    changes.length > 0 && table(CHANGES, changes),
    affected > changes.length &&
      h("div.card-foot", `The first ${changes.length} of ${number(affected)}`),
  );
}

function actionOf({ action, fields }) {
  return fields.retired ? ["Retired", "warn"] : ACTIONS[action];
}

function countsOf({ created, updated, unchanged, retired, returned }) {
  const counts = [
    `${number(created)} new`,
    `${number(updated)} changed${returned ? ` (${number(returned)} back from retirement)` : ""}`,
    `${number(unchanged)} unchanged`,
    retired > 0 && `${number(retired)} retired`,
  ];
  return counts.filter(Boolean).join(", ");
}

function commandFor({ created, updated, retired }) {
  if (created + updated === 0) return `Retire ${counted(retired, "component")}`;
  const retiring = retired ? ` and retire ${number(retired)}` : "";
  return `Import ${counted(created + updated, "component")}${retiring}`;
}

/** Which column was taken for what. The notes say why a likely one was passed over. */
function reading({ format, columns, notes }) {
  const column = ({ column: header, read_as: meaning }) =>
    badge(`${header} → ${meaning}`, ["label", "ignore"].includes(meaning) ? "plain" : "info");
  return [
    h(
      "div.badges.long",
      h("span.muted", `Read as ${format}${columns.length ? ":" : "."}`),
      columns.map(column),
    ),
    notes.length > 0 &&
      callout(
        "Notes",
        "warn",
        notes.map((note) => h("p", note)),
      ),
  ];
}

function missingCallout({ missing: { count, ids }, retired }) {
  if (count === 0) return null;
  const shown = ids.slice(0, MISSING_SHOWN);
  const fate = retired ? "Retiring keeps history and findings." : "Nothing changes for these.";
  return callout(
    "Missing",
    "plain",
    h(
      "p",
      h("strong", `The file does not name ${counted(count, "component")} of the pool.`),
      ` ${fate}`,
    ),
    h(
      "p",
      shown.map((id) => [componentLink(id), " "]),
      count > shown.length && "…",
    ),
  );
}

function spelled(fields) {
  const value = (each) =>
    each?.constructor === Object ? `(${spelled(each)})` : `${each ?? "none"}`;
  return Object.entries(fields)
    .map(([name, each]) => `${name}: ${value(each)}`)
    .join(", ");
}
