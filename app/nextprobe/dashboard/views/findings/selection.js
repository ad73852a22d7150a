// Ticks findings, and acts on many at once.

import { triageMany } from "../../actions/findings.js";
import { h } from "../../core/dom.js";
import { counted } from "../../core/format.js";

export class Selection {
  #versions = new Map(); // of each ticked finding, as it was when it was ticked
  #screen;

  constructor(screen) {
    this.#screen = screen;
  }

  column(findings) {
    const open = findings.filter(({ status }) => status === "open");
    const cell = (finding) =>
      open.includes(finding) && this.#box(`Finding ${finding.id}`, [finding]);
    return open.length > 0 && { title: "", kind: "tick", cell };
  }

  /** It acts on the ticked rows, or else on all with the indicator, if that is the only filter. */
  toolbar(findings, filter) {
    const open = findings.filter(({ status }) => status === "open");
    const ticked = open.filter(({ id }) => this.#versions.has(id));
    if (open.length === 0) return null;
    return h(
      "div.toolbar",
      h("label.checkbox", this.#box(null, open), "All on this page"),
      h("div.actions", ticked.length ? this.#actOn(ticked) : this.#actOnIndicator(filter)),
    );
  }

  #box(label, findings) {
    const onchange = ({ target }) => {
      for (const { id, version } of findings) {
        if (!target.checked) this.#versions.delete(id);
        else if (!this.#versions.has(id)) this.#versions.set(id, version);
      }
      this.#screen.draw();
    };
    const checked = findings.every(({ id }) => this.#versions.has(id));
    return h("input", { type: "checkbox", "aria-label": label, checked, onchange });
  }

  #actOn(ticked) {
    const findings = ticked.map(({ id }) => ({ id, version: this.#versions.get(id) }));
    const words = counted(findings.length, "finding");
    const untick = () => this.#versions.clear();
    return triageMany(this.#screen, { findings }, { short: words, long: words }, untick);
  }

  #actOnIndicator({ indicator, pool, sort: _, ...others }) {
    if (!indicator || Object.values(others).some(Boolean)) return null;
    const subject = {
      short: "all with this indicator",
      long: `all with ${indicator}`,
      caveat:
        `Every open finding with it in ${pool || "any pool"}, on this page or not. ` +
        "One that has other evidence too is left as it is.",
    };
    return triageMany(this.#screen, { indicator, pool: pool || null }, subject);
  }
}
