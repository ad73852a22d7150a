// A pool's settings, other than its budget.

import { ALERTING, editSettings } from "../../actions/pools.js";
import { h } from "../../core/dom.js";
import { exactDuration, percent } from "../../core/format.js";
import { card, facts } from "../../ui/blocks.js";

export function settingsCard(screen, pool) {
  const hasBlackouts = pool.blackouts.length > 0;
  return card(
    "Settings",
    { aside: editSettings(screen, pool) },
    facts([
      [
        "Longest gap between checks",
        pool.max_interval ? exactDuration(pool.max_interval) : "No limit",
      ],
      ["Alerts rank", ALERTING[pool.alerts]],
      ["A check sees a compromise", `${percent(pool.sensitivity)} of the time`],
      ["A repair works", `${percent(pool.repair_success)} of the time`],
      ["After a finding", pool.repair === "manual" ? "No checks until repaired" : "Checks go on"],
      [
        "Findings are closed by",
        pool.close_when_clear ? "A healthy check, or a person" : "A person",
      ],
      ["Blackouts", hasBlackouts ? pool.blackouts.map(blackout) : "None"],
      ["Running checks in a blackout", hasBlackouts && (pool.stop_in_blackout ? "Stop" : "Finish")],
    ]),
  );
}

function blackout({ start, end, timezone, days }) {
  return h("div", `${start} to ${end} ${timezone}`, days && ` (${days.join(", ")})`);
}
