// Why a book's figures may be wrong. The server makes doubt-kinds.js from the terminal's words.

import { DOUBTFUL_RATE, SUSPENSE, UNKNOWN, WORDINGS } from "./doubt-kinds.js";
import { element, line, money, signed } from "./parts.js";

const wordingOf = (kind) => (Object.hasOwn(WORDINGS, kind) ? WORDINGS[kind] : UNKNOWN);
const fill = (template, fields) => template.replace(/\{(\w+)\}/g, (_, name) => fields[name]);

export const titleOf = (kind) => fill(wordingOf(kind).title, { kind });

/** An amount, with a question mark after it if it may be wrong. */
export function markedMoney(amount, inDoubt) {
  if (!inDoubt) return money(amount);
  const marked = element("span", "doubted", `${money(amount)} ?`);
  return Object.assign(marked, { title: "This figure may be wrong" });
}

/** For each doubt in a snapshot: what is wrong, what to do, and the command that accepts it. */
export function doubtSections({ book, doubts = [], suspense, currency }) {
  const sections = doubts.map((doubt) => {
    const { problem, remedy } = wordingOf(doubt.kind);
    const what = element("strong", "", signed("warning", fill(problem, doubt)));
    return element("div", "", line(what, ` ${remedy}`), element("code", "", acceptCommand(book, doubt.about)));
  });
  const amount = `${money(suspense)} ${currency}`;
  return suspense ? [line(element("strong", "", fill(SUSPENSE, { amount }))), ...sections] : sections;
}

/** What to do about a stale rate or a jump. */
export function rateAdvice({ stale, suspect = [] }) {
  const currencies = [...new Set([...stale, ...suspect])].sort().join(", ");
  return currencies ? [line(signed("warning", fill(DOUBTFUL_RATE, { currencies })))] : [];
}

/** The same command as `_accept_command` in cli/doubts.py makes. */
function acceptCommand(book, about) {
  const url = new URL(".", location.origin + location.pathname).href.replace(/\/$/, "");
  const names = `${shellWord(book)} ${shellWord(about)}`;
  const options = `--url ${shellWord(url)} --reason '…'`;
  const likeAnOption = book.startsWith("-") || about.startsWith("-");
  return `streamproc limits accept ${likeAnOption ? `${options} -- ${names}` : `${names} ${options}`}`;
}

/** Quotes users' text for a shell. What cannot be shown is written as bytes, as Bash reads it. */
function shellWord(text) {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  if (!/[\p{C}\p{Z}]/u.test(text.replaceAll(" ", ""))) return `'${text.replaceAll("'", `'"'"'`)}'`;
  const bytes = [...new TextEncoder().encode(text)];
  return `$'${bytes.map((byte) => `\\x${byte.toString(16).padStart(2, "0")}`).join("")}'`;
}
