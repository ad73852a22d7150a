// Why a component ranks where it does.

import { api, componentPath, poolPath } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { fromNow, number } from "../../core/format.js";
import { nextHandout } from "../../core/queries.js";
import { callout, facts, loaded, mathematics } from "../../ui/blocks.js";

/** It explains the schedule that the overview shows, which can be that of the next slot. */
export async function loadExplanation(id) {
  const path = componentPath(id, "/explain");
  const [present, { pool }] = await Promise.all([api.get(path), api.get(componentPath(id))]);
  if (present.excluded && present.excluded !== "just_observed") return present;
  const at = nextHandout(await api.get(poolPath(pool, "/summary")));
  if (!at) return present;
  const [ahead, curveAhead] = await Promise.all([
    api.get(path, { at }),
    api.get(componentPath(id, "/curve"), { at }),
  ]);
  return { ...ahead, curveAhead };
}

export function rankingCallout(explanation) {
  return callout("Its place in the schedule", "info", loaded(explanation, draw));
}

function draw(explanation) {
  const { summary, at, curveAhead, rank, index } = explanation;
  const { available_at: availableAt, cutoff_index: cutoff } = explanation;
  return [
    h("p.lead", summary, availableAt && ` That ends ${fromNow(availableAt)} at the latest.`),
    curveAhead && h("p.about", `This is for the next slot, which starts ${fromNow(at)}.`),
    index !== null &&
      mathematics(
        facts([
          ["Its Whittle index", number(index)],
          ["The index that it takes to be chosen", cutoff !== null && number(cutoff)],
          ["Its rank among those that can go", rank && number(rank)],
        ]),
      ),
  ];
}
