// The latest records of all books.

import { titleOf } from "./doubts.js";
import { conditionText, isCondition, limitName } from "./limits.js";
import {
  badge, bookLink, byId, clockTime, element, money, percent, show, stateBadge, words,
} from "./parts.js";

const VIEWS = {
  limit: (record) => [badge(record.status, record.status), limitText(record) + doubtsText(record)],
  state: (record) => [stateBadge(record.trading_state), `was ${words(record.previous)}`],
  command: (record) => [element("span", "badge", "command"), commandText(record)],
};

export function showFeed(records) {
  const items = records.filter((record) => record.type in VIEWS).reverse().map((record) => {
    const [label, text] = VIEWS[record.type](record);
    const what = element("span", "", bookLink(record.book), ` ${text}`);
    return element("li", "", element("time", "", clockTime(record.ts)), label, what);
  });
  show(byId("feed"), ...(items.length ? items : [element("li", "quiet", "None so far.")]));
}

function limitText({ limit, status, value, threshold, currency, utilisation }) {
  if (isCondition(limit)) return conditionText(limit, status);
  const used = utilisation === null ? "" : ` (${percent(utilisation)})`;
  return `${limitName(limit)} ${money(value)} of ${money(threshold)} ${currency}${used}`;
}

function doubtsText({ doubts = [] }) {
  const titles = new Set(doubts.map((doubt) => titleOf(doubt.kind)));
  return titles.size ? `. Doubts: ${[...titles].join(", ")}` : "";
}

function commandText({ command, about, limit, threshold, by, reason }) {
  const terms = [words(command), about, limit && limitName(limit), threshold !== null && `to ${money(threshold)}`];
  return `${terms.filter(Boolean).join(" ")} by ${by}: ${reason}`;
}
