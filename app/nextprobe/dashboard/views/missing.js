// A URL that names no view.

import { h } from "../core/dom.js";
import { urls } from "../core/routes.js";
import { emptyCard, heading } from "../ui/blocks.js";

export function missingView() {
  const home = h("a", { href: urls.home() }, "Go to the overview");
  return () => [heading("Not found"), emptyCard("No page has this address", home)];
}
