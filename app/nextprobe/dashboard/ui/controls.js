// Buttons and form fields. A field keeps what was typed: a redraw sets only its default.

import { h } from "../core/dom.js";

export function button(label, onclick, kind = "plain", attributes = {}) {
  return h(`button.button.${kind}`, { type: "button", onclick, ...attributes }, label);
}

export function field(label, control, hint) {
  return h("label.field", h("span.name", label), control, hint && h("span.hint", hint));
}

export function numberInput(name, value, attributes) {
  const defaults = { type: "number", min: 0, step: "any", required: true };
  return h("input", { name, value, ...defaults, ...attributes });
}

export function textInput(name, value, placeholder, attributes) {
  return h("input", { name, value, placeholder, autocomplete: "off", ...attributes });
}

export function checkbox(label, attributes) {
  return h("label.checkbox", h("input", { type: "checkbox", ...attributes }), h("span", label));
}

/** `choices` are pairs of a value and its label. */
export function select(name, choices, chosen = "") {
  const option = ([value, label]) =>
    h("option", { value, selected: value === chosen, "data-key": value }, label);
  return h("select", { name }, choices.map(option));
}

/** It holds the chosen pool even before the pools have loaded. */
export function poolSelect(pools, chosen, labelOfNone) {
  const names = new Set([...(pools ?? []).map((pool) => pool.name), chosen].filter(Boolean));
  return select("pool", [["", labelOfNone], ...[...names].map((name) => [name, name])], chosen);
}

/** A form that is never sent by the browser: `submit` gets its values. */
export function form(selector, attributes, submit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(valuesOf(event.currentTarget));
  };
  return h(selector, { ...attributes, onsubmit }, content);
}

export const valuesOf = (element) => Object.fromEntries(new FormData(element));

export function errorText(error) {
  return error && h("p.error", { role: "alert" }, error.message);
}
