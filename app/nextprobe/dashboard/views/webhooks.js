// Where events are sent, and what has failed to arrive.

import * as actions from "../actions/webhooks.js";
import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { counted, fromNow, number } from "../core/format.js";
import { poolsFeed } from "../core/queries.js";
import { isAdminOfAllPools } from "../core/session.js";
import { actionColumn, card, emptyCard, facts, heading, loaded, table } from "../ui/blocks.js";
import { badge, findingLink, verbatim, when } from "../ui/values.js";

const FAILURES_SHOWN = 10;

export function webhooksView(screen) {
  if (!isAdminOfAllPools()) {
    const refusal = ["Only an admin can see webhooks", "The key must be bound to no pool."];
    return () => [heading("Webhooks"), emptyCard(...refusal)];
  }
  const pools = poolsFeed(screen);
  const webhooks = screen.feed(async () => {
    const { items } = await api.get("v1/webhooks");
    return Promise.all(items.map(withFailures));
  });
  const draw = (all) =>
    all.length
      ? all.map((webhook) => webhookCard(screen, webhook))
      : emptyCard("Nobody is told of findings", "Add a webhook for mail, chat or another tool.");

  return () => [
    heading(
      "Webhooks",
      "Where findings and other events are sent.",
      actions.addWebhook(screen, pools.data),
    ),
    loaded(webhooks, draw),
  ];
}

async function withFailures(webhook) {
  if (!webhook.failing_since) return { ...webhook, failures: [] };
  const page = await api.get(actions.webhookPath(webhook, "/failures"), { limit: FAILURES_SHOWN });
  return { ...webhook, failures: page.items, hasMore: Boolean(page.next) };
}

function webhookCard(screen, webhook) {
  const { failures, failing_since: failingSince, delivered_at: deliveredAt } = webhook;
  const working = deliveredAt ? badge("Delivering", "good") : badge("Nothing sent yet", "plain");
  return card(
    actions.webhookName(webhook),
    { about: webhook.url, aside: failingSince ? badge("Failing", "bad") : working },
    facts([
      ["Sends", webhook.kind === "signed" ? "Signed JSON" : "Messages for people"],
      ["Events", webhook.types?.join(", ") ?? "All"],
      ["Pools", webhook.pools?.join(", ") ?? "All"],
      ["Last delivered", deliveredAt && when(deliveredAt)],
      ["Waiting", webhook.waiting > 0 && counted(webhook.waiting, "event")],
      ["First failed", failingSince && when(failingSince)],
    ]),
    failures.length > 0 && failuresTable(screen, webhook),
    h(
      "div.card-foot",
      h("span", webhook.hasMore && `The ${FAILURES_SHOWN} oldest failures`),
      h(
        "div.actions",
        failingSince && actions.retryWebhook(screen, webhook),
        actions.testWebhook(screen, webhook),
        actions.deleteWebhook(screen, webhook),
      ),
    ),
  );
}

function failuresTable(screen, webhook) {
  const subject = ({ event: { type, pool, data } }) => [
    type.startsWith("finding.") && findingLink(data.id),
    h("span.aside", `${type} in ${pool}`),
  ];
  const columns = [
    { title: "Failed event", cell: subject },
    { title: "Cause", kind: "text", cell: (failure) => verbatim(failure.error) },
    { title: "Attempts", kind: "number", cell: (failure) => number(failure.attempts) },
    { title: "Next", kind: "number", cell: (failure) => when(failure.next_attempt_at, fromNow) },
    actionColumn(({ event }) => actions.discardFailure(screen, webhook, event)),
  ];
  return table(columns, webhook.failures, (failure) => failure.event.id);
}
