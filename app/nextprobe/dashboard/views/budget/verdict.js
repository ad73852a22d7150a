// Whether a plan's budget is enough: it is, if it meets every deadline and abandons nothing.

import { counted, every, number } from "../../core/format.js";

export function verdictOn({ budget, slot, deadlines, abandoned_count: abandoned }) {
  const verdict = (tone, title, reason) => ({ tone, title, reason });
  if (budget === 0) return verdict("warn", "None", "a budget of 0 checks nothing");
  if (deadlines.components > 0 && !deadlines.feasible) {
    const needed = deadlines.required_budget;
    return needed === null
      ? verdict("bad", "Cannot keep up", "blackouts leave no room for the deadlines")
      : verdict("bad", "Too small", `deadlines need ${counted(needed, "check")} ${every(slot)}`);
  }
  const met = deadlines.components > 0 ? "fits deadlines" : "";
  const and = (more) => [met, more].filter(Boolean).join("; ");
  return abandoned > 0
    ? verdict("warn", "Leaves gaps", and(`${number(abandoned)} never worth a check`))
    : verdict("good", "Enough", and("leaves no component out"));
}
