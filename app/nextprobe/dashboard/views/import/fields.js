// The fields of the import form, and the request that their values make.

import { h } from "../../core/dom.js";
import { disclosure } from "../../ui/blocks.js";
import { checkbox, field, poolSelect, select } from "../../ui/controls.js";

const DECIMAL_MARKS = [
  ["", "Detect"],
  ["point", "Point: 1.5"],
  ["comma", "Comma: 1,5"],
];

export function importFields(pools, { pool, text }) {
  const lines = (name, rows, placeholder, content) =>
    h("textarea", { name, rows, placeholder, spellcheck: "false" }, content);
  return [
    h(
      "div.halves",
      h(
        "div.stack",
        field(
          "File",
          h("input", { name: "file", type: "file" }),
          "CSV, Excel, JSON, a list of hosts, an Ansible inventory or an Nmap scan.",
        ),
        field(
          "Pool",
          poolSelect(pools, pool, "Keep (default for new ones)"),
          "For the rows that name none.",
        ),
      ),
      field(
        "Or paste a list",
        lines("text", 6, "id,address,cost\ndb-1,192.0.2.5,25\nweb-1,192.0.2.6,5", text),
      ),
    ),
    checkbox("Retire the pool's components that the file does not name", {
      name: "missing",
      value: "retire",
    }),
    checkbox("Make a component of each address in a range or a network", {
      name: "expand",
      value: "true",
    }),
    disclosure(
      "More options",
      h(
        "div.halves",
        field(
          "Read columns as",
          lines("map", 2, "Asset Tag=id\nPassword=ignore"),
          "One to a line.",
        ),
        field("Costs of words", lines("cost", 2, "gold=100\nsilver=10"), "One to a line."),
      ),
      h(
        "div.filters",
        field("Sheet", h("input", { name: "sheet", placeholder: "Detect" })),
        field("Encoding", h("input", { name: "encoding", placeholder: "Detect" })),
        field("Decimal mark", select("decimal", DECIMAL_MARKS)),
      ),
      checkbox("Move components that are in another pool", { name: "move", value: "true" }),
    ),
  ];
}

/** A file wins over pasted text. Null if there is neither. */
export function requestFrom({ file, text, map, cost, ...options }) {
  const listed = (lines) => lines.split("\n").map((line) => line.trim());
  const body = file.name ? file : text;
  return body ? { body, options: { ...options, map: listed(map), cost: listed(cost) } } : null;
}
