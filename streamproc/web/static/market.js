// Rates and their ages.

import { badge, byId, cell, figure, row, show } from "./parts.js";

const price = new Intl.NumberFormat("en", { minimumSignificantDigits: 5, maximumSignificantDigits: 5 });
const UNITS = [[86400, "d"], [3600, "h"], [60, "min"]];

export function showRates({ rates, currency }) {
  show(byId("price-heading"), `In ${currency}`);
  // By the minute, or live rates would change places at each refresh.
  const minutes = (rate) => Math.floor(rate.age_s / 60);
  const oldestFirst = [...rates].sort((a, b) => b.stale - a.stale || minutes(b) - minutes(a));
  const rows = oldestFirst.map((rate) =>
    row(
      cell(rate.currency),
      figure(price.format(rate.price)),
      figure(`${(100 * rate.volatility).toFixed(2)}%`),
      figure(rate.stale ? badge("warning", `stale, ${age(rate.age_s)}`) : age(rate.age_s)),
    ),
  );
  show(byId("rates"), ...rows);
}

function age(seconds) {
  const [length, unit] = UNITS.find(([least]) => seconds >= least) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}
