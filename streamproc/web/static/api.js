// Calls to the server. Paths are relative, so the page also works under a proxy's prefix.

const TOKEN = "streamproc-token";
const TIMEOUT_MS = 6000;

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN, token);

/** GET, or POST if there is a body. */
export async function call(path, body) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  const options = { headers, signal: AbortSignal.timeout(TIMEOUT_MS) };
  if (body) {
    headers["Content-Type"] = "application/json";
    Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  }
  const reply = await fetch(path, options);
  if (reply.ok) return reply.json();
  const problem = await reply.json().catch(() => ({}));
  throw new Refused(reply.status, problem.error ?? `the server answered ${reply.status}`);
}
