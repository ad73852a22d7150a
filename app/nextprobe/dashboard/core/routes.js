// The URL of each view, and the view of each URL.

const PATTERNS = {
  overview: /^\/?$|^\/pools\/([^/]+)$/,
  budget: /^\/pools\/([^/]+)\/budget$/,
  scorecard: /^\/pools\/([^/]+)\/scorecard$/,
  learned: /^\/pools\/([^/]+)\/learned$/,
  components: /^\/components$/,
  component: /^\/components\/([^/]+)$/,
  findings: /^\/findings$/,
  finding: /^\/findings\/(\d+)$/,
  silences: /^\/silences$/,
  webhooks: /^\/webhooks$/,
  unmatched: /^\/unmatched$/,
  import: /^\/import$/,
};

export const urls = {
  home: () => "#/",
  overview: (pool) => `#/pools/${encodeURIComponent(pool)}`,
  budget: (pool) => `${urls.overview(pool)}/budget`,
  scorecard: (pool, period) => `${urls.overview(pool)}/scorecard${queryString(period)}`,
  learned: (pool) => `${urls.overview(pool)}/learned`,
  components: (filter) => `#/components${queryString(filter)}`,
  component: (id) => `#/components/${encodeURIComponent(id)}`,
  findings: (filter) => `#/findings${queryString(filter)}`,
  finding: (id) => `#/findings/${id}`, // Notifications link here.
  silences: (filter) => `#/silences${queryString(filter)}`,
  webhooks: () => "#/webhooks",
  unmatched: () => "#/unmatched",
  import: (options) => `#/import${queryString(options)}`,
};

/** `name` is the pool, the component or the finding that the path names. */
export function currentRoute() {
  const [path, search] = location.hash.slice(1).split(/\?(.*)/);
  const query = Object.fromEntries(new URLSearchParams(search));
  for (const [view, pattern] of Object.entries(PATTERNS)) {
    const match = pattern.exec(path);
    if (match) return { view, name: match[1] && decoded(match[1]), query };
  }
  return { view: "missing", query };
}

/** Empty values are left out, and a list repeats its name. */
export function queryString(values = {}) {
  const pairs = Object.entries(values)
    .flatMap(([name, value]) => [value].flat().map((each) => [name, each]))
    .filter(([, value]) => value || value === 0);
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // Typed by hand, with a bare percent sign.
  }
}
