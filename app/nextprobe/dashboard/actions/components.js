// What can be done to a component. A key that may not do it gets no button.

import { aliasPath, api, componentPath } from "../core/api.js";
import { h, patch } from "../core/dom.js";
import { fromNow } from "../core/format.js";
import { isAdmin, isAnalyst } from "../core/session.js";
import { field, numberInput, textInput } from "../ui/controls.js";
import { afterAsking, atOnce } from "./buttons.js";

const BACK = "It is back in the schedule.";
const SUGGESTIONS = 10;
const WAITS = {
  pool_paused: "its pool is paused",
  blackout: "its pool is in a blackout",
  too_heavy: "its effort is more than a slot's whole budget",
  leased: "a probe is checking it now",
  just_observed: "it has been checked in this slot",
  budget_spent: "this slot's budget is spent",
  max_running: "the pool has as many checks running as it allows",
};

export function probeNow(screen, { id }) {
  const send = () => api.post(componentPath(id, "/request"));
  return isAnalyst() && atOnce(screen, "Probe now", whenItGoes, send, "primary");
}

function whenItGoes({ waiting_for: cause, available_at: time }) {
  if (!cause) return "Requested. It goes to the next probe that asks for work.";
  const wait = `Requested, but ${WAITS[cause] ?? "it has to wait"}.`;
  return time ? `${wait} It can go ${fromNow(time)}.` : wait;
}

export function markRepaired(screen, { id }) {
  const send = () => api.post(componentPath(id, "/repair"));
  return isAnalyst() && atOnce(screen, "Mark repaired", BACK, send);
}

export function pauseComponent(screen, { id, paused }) {
  const send = () => api.patch(componentPath(id), { paused: !paused });
  const [label, done] = paused ? ["Resume", BACK] : ["Pause", "It gets no checks while paused."];
  return isAdmin() && atOnce(screen, label, done, send);
}

export function retireComponent(screen, { id, retired }) {
  if (!isAdmin()) return null;
  const submit = () => api.patch(componentPath(id), { retired: !retired });
  if (retired) return atOnce(screen, "Restore", "It is restored.", submit);
  return afterAsking(screen, "Retire", "It is retired.", () => ({
    title: `Retire ${id}?`,
    content: h(
      "p",
      "It gets no checks, and sensors do not match it. Its history and findings stay.",
    ),
    confirm: "Retire",
    submit,
  }));
}

export function editComponent(screen, { id, cost, effort }) {
  const question = () => ({
    title: `Edit ${id}`,
    content: [
      field(
        "Cost",
        numberInput("cost", cost),
        "The harm of one slot of unnoticed compromise, relative to other components.",
      ),
      field("Effort", numberInput("effort", effort), "What one check takes from the budget."),
    ],
    confirm: "Save",
    submit: (values) =>
      api.patch(componentPath(id), { cost: Number(values.cost), effort: Number(values.effort) }),
  });
  return isAdmin() && afterAsking(screen, "Edit", "It is saved.", question);
}

export function addAlias(screen, { id }) {
  const question = () => ({
    title: `Another name of ${id}`,
    content: field("Name or address", textInput("alias", "", null, { required: true })),
    confirm: "Add",
    submit: ({ alias }) => api.put(aliasPath(id, alias.trim())),
  });
  return isAdmin() && afterAsking(screen, "Add an alias", "The alias is added.", question);
}

export function removeAlias(screen, { id }, alias) {
  const send = () => api.delete(aliasPath(id, alias));
  return isAdmin() && atOnce(screen, "Remove", `${alias} is removed.`, send);
}

export function adoptAsAlias(screen, alias) {
  const question = () => ({
    title: `Which component is ${alias}?`,
    content: field("Component", componentInput(), "Sensors and scans will match it by this name."),
    confirm: "Add alias",
    submit: ({ id }) => api.put(aliasPath(id.trim(), alias)),
  });
  const done = ({ id }) => `${alias} is an alias of ${id}.`;
  return isAdmin() && afterAsking(screen, "Add to a component", done, question);
}

function componentInput() {
  const list = h("datalist", { id: "suggestions" });
  async function oninput({ target }) {
    const search = target.value;
    const page = await api.get("v1/components", { search, limit: SUGGESTIONS }).catch(() => null);
    const option = ({ id, address }) => h("option", { value: id }, address);
    if (page && target.value === search) patch(list, page.items.map(option));
  }
  const attributes = { list: list.id, required: true, oninput };
  return [textInput("id", "", "Part of a name or an address", attributes), list];
}
