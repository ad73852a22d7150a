// How often a component is compromised, as learned from its results.

import { h } from "../../core/dom.js";
import { counted, duration, number } from "../../core/format.js";
import { card, mathematics } from "../../ui/blocks.js";
import { guessBadge, intervalBar } from "../../ui/values.js";

const DISAGREEMENTS = { more_often: "more often", less_often: "less often" };

export function rateCard({ estimate, profile, disagreement }, explanation) {
  const { mean_time: meanTime, low, high, first_guess: isGuess } = estimate;
  return card(
    "Learned rate",
    { about: explanation && record(explanation), aside: isGuess && guessBadge() },
    h(
      "div.card-body.stack",
      h("p.lead", `Compromised about once in ${duration(meanTime)}`),
      interval(low, meanTime, high),
      isGuess && h("p.about", "It firms up as its pool finds more compromises."),
      profile.kind !== "learned" &&
        h("p.about", "The schedule follows its declared profile instead."),
      disagreement &&
        h(
          "p.callout.warn",
          `It is found abnormal ${DISAGREEMENTS[disagreement]} than that profile says.`,
        ),
    ),
    mathematics(
      h(
        "p",
        "The mean time to compromise, with a 90% interval on a logarithmic scale. It is a " +
          "Bayesian estimate from its own checks, its labels and its pool. A repeated hit on an " +
          "unfixed finding does not count.",
      ),
    ),
  );
}

function record({ checks, abnormal_checks: abnormal }) {
  return checks ? `${counted(checks, "check")}, ${number(abnormal)} abnormal.` : "No result yet.";
}

function interval(low, estimate, high) {
  return h(
    "div.scale",
    intervalBar({ low, estimate, high }, (time) => Math.log(time / low) / Math.log(high / low)),
    h("span", duration(low)),
    h("span", "90% interval"),
    h("span", duration(high)),
  );
}
