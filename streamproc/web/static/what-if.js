// The pre-trade check, as a form. It books and reserves nothing.

import { call, Refused } from "./api.js";
import { isLimit, limitName } from "./limits.js";
import { badge, byId, line, money, quiet, show, words } from "./parts.js";

const REASONS = {
  reserved: "others have reserved the headroom",
  reduce_only: "the book may only reduce its risk",
  close_only: "the book may only close positions",
  halted: "the book is halted",
  data: "the book holds a currency with no rate",
  no_rate: "a currency has no rate",
  behind: "the book is behind its inputs",
  not_ready: "the book has no worker that is ready",
};
let book;
let asked = 0;

export function offerWhatIf(name) {
  if (name === book) return;
  book = name;
  asked += 1;
  show(byId("verdict"), quiet("The trade is checked at the mid. Nothing is booked."));
}

byId("what-if").addEventListener("submit", async (event) => {
  event.preventDefault();
  const { side, amount, pair } = Object.fromEntries(new FormData(event.target));
  const trade = { book, pair: pair.trim(), amount: side + amount.replaceAll(",", "") };
  const number = (asked += 1);
  const lines = await call("v1/check", trade).then(verdictLines, (error) => [
    line(badge("warning", "Not checked"), ` ${error instanceof Refused ? error.message : "No answer."}`),
  ]);
  if (number === asked) show(byId("verdict"), ...lines);
});

function verdictLines({ allowed, reasons, books, max_amount }) {
  const why = reasons.map(
    (reason) => REASONS[reason] ?? (isLimit(reason) ? `the ${limitName(reason)} limit` : words(reason)),
  );
  const most = max_amount === null
    ? "No limit bounds the amount."
    : `The most that would pass is ${money(Math.trunc(Math.abs(max_amount)))}.`;
  return [
    line(allowed ? badge("ok", "Allowed") : badge("breach", "Refused"), ` ${why.join("; ")}`),
    ...books.map((each) => line(`${each.book}: VaR ${money(each.var_before)} → ${money(each.var_after)}`)),
    ...(books.length ? [quiet(most)] : []),
  ];
}
