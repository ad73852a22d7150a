// What an admin can do to webhooks.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { checkbox, field, poolSelect, textInput } from "../ui/controls.js";
import { tell } from "../ui/dialog.js";
import { afterAsking, atOnce } from "./buttons.js";

const EVENTS = {
  "finding.opened": "A finding opens",
  "finding.changed": "A finding gets new evidence",
  "finding.cleared": "A check sees that a finding is gone",
  "finding.closed": "A finding is closed",
  "pool.silent": "A pool's reports stop",
  "pool.resumed": "They arrive again",
};

export const webhookPath = ({ id }, tail = "") => `v1/webhooks/${id}${tail}`;
export const webhookName = ({ id, name }) => name ?? `Webhook ${id}`;

export function addWebhook(screen, pools) {
  const question = () => ({
    title: "Add a webhook",
    content: [
      field(
        "URL",
        textInput("url", "", "https://… or slack://…", { required: true }),
        "An http or https URL gets signed JSON. An Apprise URL, for mail, Slack or Teams, " +
          "gets messages for people.",
      ),
      h(
        "div.halves",
        field("Name", textInput("name", "", "Optional")),
        field("Pool", poolSelect(pools, "", "All pools")),
      ),
      h(
        "fieldset",
        h("legend", "Send when"),
        Object.entries(EVENTS).map(([name, label]) => checkbox(label, { name, checked: true })),
      ),
    ],
    confirm: "Add",
    submit: create,
  });
  return afterAsking(screen, "Add a webhook", "The webhook is added.", question, "primary");
}

async function create({ url, name, pool, ...ticked }) {
  const types = Object.keys(ticked);
  const { secret } = await api.post("v1/webhooks", {
    url: url.trim(),
    name: name || null,
    pools: pool ? [pool] : null,
    types: types.length === Object.keys(EVENTS).length ? null : types,
  });
  if (secret) {
    const use = "The receiver verifies signatures with it. It is shown only this once.";
    tell("Copy the secret", h("p", use), h("pre", secret));
  }
}

export function testWebhook(screen, webhook) {
  return atOnce(screen, "Send a test", "The test was delivered.", async () => {
    const { delivered, error } = await api.post(webhookPath(webhook, "/test"));
    if (!delivered) throw new Error(`The test failed: ${error}`);
  });
}

export function retryWebhook(screen, webhook) {
  const send = () => api.post(webhookPath(webhook, "/retry"));
  return atOnce(screen, "Retry now", "What failed is being sent again.", send);
}

export function deleteWebhook(screen, webhook) {
  return afterAsking(screen, "Delete", "The webhook is deleted.", () => ({
    title: `Delete ${webhookName(webhook)}?`,
    content: h("p", "The events that wait for it are not sent."),
    confirm: "Delete",
    submit: () => api.delete(webhookPath(webhook)),
  }));
}

export function discardFailure(screen, webhook, event) {
  return afterAsking(screen, "Give up", "The event will not be sent.", () => ({
    title: `Give up on event ${event.id}?`,
    content: h("p", `${webhookName(webhook)} will never get it. It stays in the feed of events.`),
    confirm: "Give up",
    submit: () => api.delete(webhookPath(webhook, `/failures/${event.id}`)),
  }));
}
