// What a pool with no components shows: how to begin.

import { h } from "../../core/dom.js";
import { every, number } from "../../core/format.js";
import { urls } from "../../core/routes.js";
import { isAdmin, session } from "../../core/session.js";
import { heading } from "../../ui/blocks.js";

export function firstSteps(pool, pools) {
  const isFirst = pools.every((each) => each.components === 0);
  const option = pool.name === "default" ? "" : ` --pool ${shellWord(pool.name)}`;
  return [
    isFirst
      ? heading("Welcome to nextprobe", "It tells your probes which components to inspect next.")
      : heading(pool.name, "This pool has no components yet."),
    h(
      "ol.card.steps",
      step(
        "Add your components",
        "A spreadsheet, a list of hosts or an Nmap scan will do. Only a name is needed.",
        `nextprobe import assets.csv${option}`,
        isAdmin() &&
          h(
            "div",
            h(
              "a.button.primary",
              { href: urls.import({ pool: pool.name }) },
              "Import an inventory",
            ),
          ),
      ),
      step(
        "Ask what to check",
        `The budget is ${number(pool.budget)} ${every(pool.slot)}.`,
        `nextprobe schedule${option}`,
      ),
      step(
        "Report what you found",
        "Each result teaches the service how often a component is compromised.",
        "nextprobe report db-1 healthy",
      ),
    ),
    h(
      "p.muted",
      "The commands find this service through ",
      h("code", `NEXTPROBE_URL=${new URL(".", location).href}`),
      !session.identity.open && [", and their key through ", h("code", "NEXTPROBE_TOKEN")],
    ),
    isFirst &&
      h("p.muted", "To look around with a simulated fleet, run ", h("code", "nextprobe demo"), "."),
  ];
}

function step(title, explanation, command, action) {
  return h(
    "li.stack",
    h("div", h("h2", title), h("p.muted", explanation)),
    action,
    h("pre", command),
  );
}

/** These commands get pasted into a shell, where a pool's name must stay one word. */
function shellWord(text) {
  return /^[\w.-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
