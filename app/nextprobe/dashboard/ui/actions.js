// The buttons that change something. Each is null for a key that may not use it.

import { api, componentPath, poolPath } from "../core/api.js";
import { h } from "../core/dom.js";
import { every, exactDuration } from "../core/format.js";
import { isAdmin } from "../core/session.js";
import { button, checkbox, field } from "./controls.js";
import { ask, toast } from "./dialog.js";

export function probeNow(screen, { id }) {
  const send = () => api.post(componentPath(id, "/request"));
  return atOnce(screen, "Probe now", send, "A probe is requested.", "primary");
}

export function markRepaired(screen, { id }) {
  const send = () => api.post(componentPath(id, "/repair"));
  return atOnce(screen, "Mark repaired", send, "It is back in the schedule.");
}

export function pauseComponent(screen, { id, paused }) {
  const send = () => api.patch(componentPath(id), { paused: !paused });
  return paused
    ? atOnce(screen, "Resume", send, "It is back in the schedule.")
    : atOnce(screen, "Pause", send, "It gets no checks until it is resumed.");
}

export function editCost(screen, { id, cost }) {
  const input = h("input", {
    name: "cost",
    type: "number",
    min: 0,
    step: "any",
    required: true,
    value: cost,
  });
  const hint = "The harm of one slot of unnoticed compromise, relative to other components.";
  return afterAsking(screen, "Edit cost", "The cost is saved.", {
    title: `Cost of ${id}`,
    content: field("Cost", input, hint),
    confirm: "Save",
    submit: (values) => api.patch(componentPath(id), { cost: Number(values.cost) }),
  });
}

export function pausePool(screen, { name, paused }) {
  const submit = () => api.patch(poolPath(name), { paused: !paused });
  if (paused) return atOnce(screen, "Resume pool", submit, "Checks are handed out again.");
  return afterAsking(screen, "Pause pool", "The pool is paused.", {
    title: `Pause ${name}?`,
    content: h("p", "Its probes get no work until it is resumed. Checks under way can finish."),
    confirm: "Pause",
    submit,
  });
}

export function editBudget(screen, { name, budget, slot }) {
  const input = h("input", {
    name: "budget",
    type: "number",
    min: 0,
    required: true,
    value: budget,
  });
  const hint = `A slot lasts ${exactDuration(slot)}. A budget of 0 pauses the pool.`;
  return afterAsking(screen, "Edit budget", "The budget is saved.", {
    title: `Budget of ${name}`,
    content: field(`Checks ${every(slot)}`, input, hint),
    confirm: "Save",
    submit: (values) => api.patch(poolPath(name), { budget: Number(values.budget) }),
  });
}

export function closeFinding(screen, { id, component, proposed_ports: ports }) {
  const accept = `Expect these ports from now on: ${ports?.join(", ") || "none"}`;
  return afterAsking(screen, "Close", "The finding is closed.", {
    title: `Close the finding on ${component}`,
    content: [
      field("Note", h("textarea", { name: "note", rows: 3 }), "What was found, and what was done."),
      checkbox("The component is repaired", { name: "repaired", checked: true }),
      ports && checkbox(accept, { name: "ports" }),
    ],
    confirm: "Close finding",
    submit: (values) =>
      api.post(`v1/findings/${id}/close`, {
        note: values.note || null,
        repaired: "repaired" in values,
        accept_ports: "ports" in values,
      }),
  });
}

function atOnce(screen, label, send, done, kind) {
  const act = () => send().then(confirmed(screen, done), (error) => toast(error.message, "bad"));
  return isAdmin() ? button(label, act, kind) : null;
}

function afterAsking(screen, label, done, question) {
  const submit = (values) => question.submit(values).then(confirmed(screen, done));
  return isAdmin() ? button(label, () => ask({ ...question, submit })) : null;
}

function confirmed(screen, message) {
  return () => {
    toast(message);
    screen.reload();
  };
}
