// Asks and tells. Both sit outside the view, so that no refresh disturbs them.

import { h, patch } from "../core/dom.js";
import { button, errorText, form } from "./controls.js";

const TOAST_SHOWN = 6_000;

let toastTimer;

/**
 * `submit` gets the form's values. If it fails, the dialog stays open and says why.
 * With no `submit`, there is nothing to cancel, and the dialog only tells.
 */
export function ask({ title, content, confirm, submit }) {
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() });
  const problem = h("div");
  let isSending = false;

  async function send(values) {
    if (isSending) return;
    isSending = true;
    try {
      await submit?.(values);
      dialog.close();
    } catch (error) {
      patch(problem, errorText(error));
    }
    isSending = false;
  }

  const cancel = submit && button("Cancel", () => dialog.close());
  const buttons = h("div.actions", cancel, h("button.button.primary", confirm));
  dialog.append(form("form.stack", {}, send, h("h2", title), content, problem, buttons));
  document.body.append(dialog);
  dialog.showModal();
  dialog.querySelector("input[type=number]:focus")?.select();
}

export const tell = (title, ...content) => ask({ title, content, confirm: "Done" });

export function toast(message, tone = "plain") {
  const region = document.getElementById("toast");
  region.replaceChildren(h(`p.${tone}`, message));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => region.replaceChildren(), TOAST_SHOWN);
}
