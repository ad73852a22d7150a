// Asks for a key.

import { useKey } from "../core/api.js";
import { h } from "../core/dom.js";
import { errorText, field, form } from "../ui/controls.js";

export function signInView(screen, error, signIn) {
  async function submit({ key }) {
    try {
      useKey(key.trim());
      await signIn();
    } catch (failure) {
      error = failure.status === 401 ? new Error("This key is unknown or revoked.") : failure;
      screen.draw();
    }
  }

  const input = () =>
    h("input", { name: "key", type: "password", autocomplete: "current-password", required: true });
  return () =>
    h(
      "div.card.narrow",
      form(
        "form.card-body.stack",
        { method: "post" },
        submit,
        h("h1", "Sign in"),
        h("p.muted", "A viewer reads, an analyst also works on findings, and an admin does all."),
        field("Key", input(), "It is kept in this tab only, until you close it or sign out."),
        errorText(error),
        h("button.button.primary", "Sign in"),
      ),
    );
}
