// Imports an inventory, after a preview of what it would change.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { poolsFeed } from "../core/queries.js";
import { isAdmin } from "../core/session.js";
import { emptyCard, heading } from "../ui/blocks.js";
import { errorText, form } from "../ui/controls.js";
import { ask } from "../ui/dialog.js";
import { importFields, requestFrom } from "./import/fields.js";
import { resultCard } from "./import/result.js";

export function importView(screen, { query }) {
  if (!isAdmin()) {
    return () => [
      heading("Import"),
      emptyCard("Only an admin can import", "This key has another role."),
    ];
  }
  const pools = poolsFeed(screen);
  // One of {}, { isSending }, { error } and { result, request }.
  let state = {};

  function become(next) {
    state = next;
    screen.draw();
  }

  async function send(request, isPreview) {
    if (state.isSending) return;
    const sending = { isSending: true };
    become(sending);
    const outcome = await api
      .upload("v1/components", { ...request.options, dry_run: isPreview }, request.body)
      .then(
        (result) => ({ result, request }),
        (error) => ({ error }),
      );
    // A preview of what has been edited since would mislead.
    if (state !== sending && isPreview) return;
    if (outcome.error?.type === "too-many-missing") return confirmRetiring(request, outcome.error);
    become(outcome);
    document.getElementById("import-result")?.focus();
  }

  function confirmRetiring(request, refusal) {
    become({ error: refusal });
    ask({
      title: "Retire that many?",
      content: [
        h("p", refusal.message),
        h("p", "An export that was cut off looks just like this."),
      ],
      confirm: "Retire them",
      submit: () => send({ ...request, options: { ...request.options, confirm: true } }, false),
    });
  }

  function preview(values) {
    const request = requestFrom(values);
    if (request) send(request, true);
    else become({ error: new Error("Choose a file, or paste a list.") });
  }

  return () => [
    heading("Import", "Adds new components and updates known ones. It deletes nothing."),
    h(
      "div.card",
      form(
        "form.card-body.stack",
        { oninput: () => become({}) },
        preview,
        importFields(pools.data, query),
        errorText(state.error),
        h(
          "div.actions",
          h(`button.button.${state.result ? "plain" : "primary"}`, "Preview"),
          h(
            "span.muted",
            { role: "status" },
            state.isSending ? "Working…" : "A preview changes nothing.",
          ),
        ),
      ),
    ),
    state.result && resultCard(state.result, () => send(state.request, false)),
  ];
}
