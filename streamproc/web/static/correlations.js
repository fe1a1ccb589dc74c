// The heat map. Each cell has its figure, so colour only helps.

import { call, Refused } from "./api.js";
import { byId, cell, element, quiet, row, show } from "./parts.js";

const MAX_CURRENCIES = 7;
// The matrix changes only at a bar close, and can be large.
const KEEP_MS = 10000;
const twoPlaces = new Intl.NumberFormat("en", {
  minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "negative",
});

let matrix;
let askedAt = -Infinity;

/** For the book's largest risks, and then those of the other books. */
export async function showCorrelations(book, books) {
  if (!matrix || performance.now() - askedAt > KEEP_MS) {
    askedAt = performance.now();
    matrix = await call("v1/correlations").catch((error) => {
      if (!(error instanceof Refused && error.status === 503)) throw error;
    });
  }
  const size = (name) => Math.abs(book.components[name]);
  const own = Object.keys(book.components).sort((a, b) => size(b) - size(a));
  const others = books.map((each) => each.driver).sort();
  const names = [...new Set([...own, ...others])]
    .filter((name) => matrix?.currencies.includes(name))
    .slice(0, MAX_CURRENCIES);
  show(byId("correlations"), names.length > 1 ? heatMap(names) : quiet("It takes two currencies with rates."));
}

function heatMap(names) {
  const heading = (name) => element("th", "", name);
  const place = (name) => matrix.currencies.indexOf(name);
  const rows = names.map((name) =>
    row(heading(name), ...names.map((other) => shaded(matrix.correlation[place(name)][place(other)]))),
  );
  return element("table", "", row(heading(""), ...names.map(heading)), ...rows);
}

function shaded(correlation) {
  const made = cell(twoPlaces.format(correlation));
  const hue = correlation < 0 ? "230 140 30" : "50 125 215";
  made.style.background = `rgb(${hue} / ${(0.65 * Math.abs(correlation)).toFixed(2)})`;
  return made;
}
