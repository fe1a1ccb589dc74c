// The headline, and the tree of books.

import { markedMoney, titleOf } from "./doubts.js";
import { conditionText, isCondition, limitName } from "./limits.js";
import {
  bookLink, byId, cell, count, element, gauge, money, percent, row, show, signed, stateBadge,
} from "./parts.js";

// Trouble comes first, so the rest are only ever looked for by name.
const MAX_ROWS = 150;
const RANKS = { ok: 0, warning: 1, breach: 2 };

export function worstBook(books) {
  const worse = (a, b) => RANKS[b.status] - RANKS[a.status] || b.utilisation - a.utilisation;
  return [...books].sort(worse)[0];
}

export function showHeadline(books) {
  const worst = worstBook(books);
  const status = worst?.status ?? "ok";
  const tally = [
    [books.filter((book) => book.status === "breach"), "in breach"],
    [books.filter((book) => book.status === "warning"), "in warning"],
    [books.filter((book) => book.trading_state === "halted"), "halted"],
    [books.filter((book) => book.in_doubt), "in doubt"],
  ].flatMap(([some, what]) => (some.length ? [`${count(some.length, "book")} ${what}`] : []));
  const summary = tally.join(", ") || (worst ? "Every book is within its limits" : "No books yet");
  const tone = status === "ok" && tally.length ? "warning" : status;
  const why = worst ? reason(worst) : ["They appear with the first tick or position change."];
  if (status === "ok" && worst?.limit) why.unshift("The nearest is ");
  byId("headline").className = tone;
  show(byId("headline"), element("strong", "", signed(tone, `${summary}.`)), " ", ...why);
  document.title = tally.length ? `${tally[0]} · streamproc` : "streamproc";
}

function reason(book) {
  if (!book.limit) return [];
  if (isCondition(book.limit)) {
    return [bookLink(book.book), `: ${conditionText(book.limit, book.status).toLowerCase()}.`];
  }
  const used = book.utilisation === null ? "over" : `at ${percent(book.utilisation)} of`;
  // A loss limit stays in breach for its period, even once the loss has been made back.
  const held = book.status === "breach" && book.utilisation !== null && book.utilisation < 1;
  const driver = book.driver ? ` Its largest risk is ${book.driver}.` : "";
  const limit = `${limitName(book.limit)} is ${used} its limit${held ? ", after crossing it" : ""}`;
  return [bookLink(book.book), `: ${limit}.${driver}`];
}

export function showTree(books, chosen) {
  const sought = byId("filter").value.trim().toLowerCase();
  const found = books.filter((book) => book.book.toLowerCase().includes(sought));
  const shown = found.length > MAX_ROWS ? mostTroubled(found) : found;
  show(byId("books"), ...shown.map((book) => bookRow(book, chosen, Boolean(sought))));
  const hidden = found.length - shown.length;
  const note = hidden ? `And ${money(hidden)} more: find them by name.` : "";
  show(byId("books-note"), sought && !found.length ? "No book has that in its name." : note);
}

/** The quiet books of a wide tree must not crowd out the trouble in the next. Parents stay. */
function mostTroubled(books) {
  // One doubt can put every book in warning, and those must not crowd out a breach either.
  const isUrgent = (book) => book.status === "breach" || book.trading_state === "halted";
  const inTrouble = (book) => book.status !== "ok" || book.in_doubt;
  const kept = new Set();
  for (const { book } of [...books.filter(isUrgent), ...books.filter(inTrouble), ...books]) {
    if (kept.size >= MAX_ROWS) break;
    book.split("/").forEach((_, depth, path) => kept.add(path.slice(0, depth + 1).join("/")));
  }
  return books.filter(({ book }) => kept.has(book));
}

/** The nearest limit may be another than `data`, so a doubt has a line of its own. */
function whyInDoubt({ in_doubt, doubt_kinds = [] }) {
  const why = doubt_kinds.map(titleOf).join(", ") || "rates";
  return in_doubt ? [element("div", "why", `In doubt: ${why}`)] : [];
}

function bookRow(book, chosen, inFull) {
  const path = inFull ? [book.book] : book.book.split("/");
  const link = bookLink(book.book, path.at(-1));
  link.classList.toggle("root", path.length === 1);
  link.style.paddingLeft = `${14 * (path.length - 1)}px`;
  const none = [element("span", "quiet", "No limits")];
  const made = row(
    cell(link),
    cell(stateBadge(book.trading_state)),
    cell(...(book.limit ? gauge(book.limit, book.status, book.utilisation) : none), ...whyInDoubt(book)),
    element("td", "figure optional", markedMoney(book.var, book.in_doubt)),
    element("td", "figure optional", markedMoney(book.pnl_day, book.in_doubt)),
  );
  made.dataset.book = book.book;
  made.setAttribute("aria-current", book.book === chosen);
  return made;
}
