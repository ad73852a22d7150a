// How often a component is compromised, as learned from its results.

import { h, svg } from "../../core/dom.js";
import { counted, duration, number } from "../../core/format.js";
import { card, mathematics } from "../../ui/blocks.js";

const DISAGREEMENTS = { more_often: "more often", less_often: "less often" };

export function rateCard({ estimate, profile, disagreement }) {
  const { mean_time: meanTime, low, high, probes, hits } = estimate;
  const basis = probes
    ? `From ${counted(probes, "check")}, ${number(hits)} of them abnormal, and from its peers.`
    : "A first guess, until it has results of its own.";
  return card(
    "Learned rate",
    { about: basis },
    h(
      "div.card-body.stack",
      h("p.lead", `Compromised about once in ${duration(meanTime)}`),
      interval(low, meanTime, high),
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
          "Bayesian estimate, under a prior that is fitted to the component's group or pool.",
      ),
    ),
  );
}

function interval(low, middle, high) {
  const share = Math.log(middle / low) / Math.log(high / low) || 0.5;
  return h(
    "div.interval",
    svg(
      "svg",
      { "aria-hidden": "true" },
      svg("rect.range", { width: "100%", y: 1, height: 12, rx: 2 }),
      svg("rect.fill", { x: `${100 * Math.min(Math.max(share, 0), 1)}%`, width: 2, height: 14 }),
    ),
    h("span", duration(low)),
    h("span", "90% interval"),
    h("span", duration(high)),
  );
}
