// Round values to label an axis with. Each function gives at most about `most` of them.

import { day, timeOfDay } from "../core/format.js";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const TIME_STEPS = [1 / 60, 1 / 12, 1 / 4, 1, 3, 6, 12, 24, 48, 96, 168].map(
  (hours) => hours * HOUR,
);

export function roundStep(span, most) {
  const magnitude = 10 ** Math.floor(Math.log10(span / most));
  return [1, 2, 5, 10].map((each) => each * magnitude).find((step) => span / step <= most);
}

export function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, position) => Math.abs((first + position) * step));
}

export function numberTicks(format, smallestStep = 0) {
  return (low, high, most) =>
    multiples(Math.max(roundStep(high - low, most), smallestStep), low, high).map((value) => ({
      value,
      label: format(value),
    }));
}

/** Counted from midnight in the reader's time zone. */
export function timeTicks(low, high, most) {
  const step = TIME_STEPS.find((each) => (high - low) / each <= most) ?? TIME_STEPS.at(-1);
  const midnight = new Date(low).setHours(0, 0, 0, 0);
  // A day is named by its noon, which a change of the clocks cannot push into another.
  const label = (time) => ((time - midnight) % DAY ? timeOfDay(time) : day(time + DAY / 2));
  return multiples(step, low - midnight, high - midnight).map((offset) => ({
    value: midnight + offset,
    label: label(midnight + offset),
  }));
}
