// The filters of the list of findings, and the query that their values make.

import { field, numberInput, poolSelect, select, textInput } from "../../ui/controls.js";
import { FINDING_STATES } from "./table.js";

const STATES = [
  ["", "Open"],
  ["closed", "Closed"],
  ["all", "Open and closed"],
  ...Object.entries(FINDING_STATES).map(([state, [label]]) => [state, label]),
];
const AGES = [
  ["", "At any time"],
  ["newer_than:1d", "In the last day"],
  ["newer_than:7d", "In the last week"],
  ["older_than:1d", "Over a day ago"],
  ["older_than:7d", "Over a week ago"],
  ["older_than:30d", "Over 30 days ago"],
];
const ORDERS = [
  ["", "Newest first"],
  ["age", "Oldest first"],
  ["cost", "Dearest first"],
  ["state", "By state"],
  ["sensor", "By sensor"],
  ["indicator", "By indicator"],
];

export function filterFields(pools, query) {
  return [
    field("Indicator", textInput("indicator", query.indicator, "Exact, or yara:*")),
    field("Pool", poolSelect(pools, query.pool, "All pools")),
    field("State", select("status", STATES, query.status)),
    field("Sensor", textInput("sensor", query.sensor, "Its whole name")),
    field("Least cost", numberInput("min_cost", query.min_cost, { required: false })),
    field("Found", select("found", AGES, query.found)),
    field("Order", select("sort", ORDERS, query.sort)),
  ];
}

export function queryFrom({ indicator, pool, status, sensor, min_cost, found, sort, after }) {
  const query = { indicator, pool, sensor, min_cost, sort, after };
  const [limit, age] = found?.split(":") ?? [];
  if (age) query[limit] = age;
  return { ...query, [status in FINDING_STATES ? "state" : "status"]: status };
}
