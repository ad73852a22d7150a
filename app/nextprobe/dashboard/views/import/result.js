// What an import would change, or has changed.

import { h } from "../../core/dom.js";
import { counted, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { table } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { badge } from "../../ui/values.js";

const ACTIONS = { create: ["New", "good"], update: ["Changed", "info"] };
const CHANGES = [
  { title: "Component", kind: "text", cell: (change) => h("span.id", change.id) },
  { title: "Action", cell: (change) => badge(...ACTIONS[change.action]) },
  { title: "Values", kind: "text", cell: (change) => h("span.muted", spelled(change.fields)) },
];

export function resultCard(result, confirm) {
  const { dry_run: isPreview, created, updated, unchanged, changes } = result;
  const affected = created + updated;
  const counts = `${number(created)} new, ${number(updated)} changed, ${number(unchanged)} unchanged`;
  const nextStep = isPreview
    ? affected > 0 && button(`Import ${counted(affected, "component")}`, confirm, "primary")
    : h("a.button.primary", { href: urls.home() }, "Go to the overview");
  return h(
    "section.card",
    h(
      "div.card-head",
      h(
        "h2",
        { id: "import-result", tabindex: -1 },
        `${isPreview ? "Preview" : "Imported"}: ${counts}`,
      ),
      h("div", nextStep),
    ),
    isPreview && reading(result),
    changes.length > 0 && table(CHANGES, changes),
    affected > changes.length &&
      h("div.card-foot", `The first ${changes.length} of ${number(affected)}`),
  );
}

function reading({ format, columns, notes }) {
  const column = ({ column: header, read_as: meaning }) =>
    badge(`${header} → ${meaning}`, ["label", "ignore"].includes(meaning) ? "plain" : "info");
  return h(
    "div.card-body.stack",
    h(
      "div.badges",
      h("span.muted", `Read as ${format}${columns.length ? ":" : "."}`),
      columns.map(column),
    ),
    notes.map((note) => h("p.muted", note)),
  );
}

function spelled(fields) {
  const value = (each) =>
    each?.constructor === Object ? `(${spelled(each)})` : `${each ?? "none"}`;
  return Object.entries(fields)
    .map(([name, each]) => `${name}: ${value(each)}`)
    .join(", ");
}
