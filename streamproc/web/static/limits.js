// What the page knows of each kind of limit. The server makes limit-kinds.js from its own list.

import { LIMITS } from "./limit-kinds.js";

export { CASCADE } from "./limit-kinds.js";

/** Splits a name such as "position:USD" into what is known of "position:", and "USD". */
function lookUp(name) {
  const end = name.indexOf(":") + 1 || name.length;
  const key = name.slice(0, end);
  return [Object.hasOwn(LIMITS, key) ? LIMITS[key] : undefined, name.slice(end)];
}

export const isLimit = (name) => lookUp(name)[0] !== undefined;

/** A condition is a limit on a state of affairs. It has words for each status, and no amounts. */
export const isCondition = (name) => Boolean(lookUp(name)[0]?.predicates);

export function limitName(name) {
  const [known, subject] = lookUp(name);
  return known ? known.title.replace("{}", () => subject) : name;
}

/** Says where a condition stands, as in "Rates are missing". */
export const conditionText = (name, status) => `${limitName(name)} ${lookUp(name)[0].predicates[status]}`;
