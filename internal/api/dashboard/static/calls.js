// @ts-check
// Calls the daemon.

/** Silence is the lack of an answer. */
class Silence extends Error {}

/** A Refusal is an answer that says no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

let token = "";

/** @param {string} value */
export function useToken(value) {
  token = value;
}

/**
 * @param {string} method
 * @param {string} path below /api
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 */
export async function call(method, path, body, signal) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const response = await fetch(`api${path}`, { method, headers, body: body && JSON.stringify(body), signal }).catch(() => {
    throw new Silence("the daemon does not answer");
  });
  if (response.ok) return response;
  /** @type {{detail?: string, errors?: {message: string, location?: string}[]}} */
  const problem = await response.json().catch(() => ({})); // a proxy may have answered
  const causes = problem.errors?.map((e) => [e.location, e.message].filter(Boolean).join(": ")).join("; ");
  throw new Refusal(response.status, causes || problem.detail || `the answer was status ${response.status}`);
}

/** How long a read may take, in ms. Later refreshes wait for it. */
const readLimit = 20_000;

/** @param {string} path */
export function read(path) {
  const limit = new AbortController();
  setTimeout(() => limit.abort(), readLimit);
  return call("GET", path, undefined, limit.signal);
}

/** The page's parts listen here for "change", which follows whatever the user has changed. */
export const changes = new EventTarget();

/** @param {"POST" | "PATCH" | "DELETE"} method @param {string} path @param {object} [body] */
export async function change(method, path, body) {
  try {
    return await call(method, path, body);
  } finally {
    changes.dispatchEvent(new Event("change"));
  }
}

/**
 * Returns a refresh that never overlaps itself. Calls that come while it runs share one more run.
 * A run that gets no answer is dropped: the event stream says when the daemon is away.
 * @param {() => Promise<void>} refresh
 */
export function inTurn(refresh) {
  let last = Promise.resolve();
  let waiting = false;
  return () => {
    if (!waiting) {
      waiting = true;
      last = last.then(() => {
        waiting = false;
        return refresh().catch((error) => {
          if (!(error instanceof Refusal || error instanceof Silence)) console.error(error);
        });
      });
    }
    return last;
  };
}
