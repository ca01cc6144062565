// @ts-check
// This module calls the daemon's API.

/** A NoAnswerError says that a request did not reach the daemon, or timed out. */
class NoAnswerError extends Error {}

/** A StatusError says that a request was answered with an error status. */
export class StatusError extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

let token = "";

/** @param {string} value */
export function setToken(value) {
  token = value;
}

/**
 * Sends a request for a path below /api, and throws unless it succeeds.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 */
export async function call(method, path, body, signal) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const response = await fetch(`api${path}`, { method, headers, body: body && JSON.stringify(body), signal }).catch(() => {
    throw new NoAnswerError("the daemon does not answer");
  });
  if (response.ok) return response;
  /** @type {{detail?: string, errors?: {message: string, location?: string}[]}} */
  const problem = await response.json().catch(() => ({})); // A proxy's answer may not be JSON.
  const causes = problem.errors?.map((e) => [e.location, e.message].filter(Boolean).join(": ")).join("; ");
  throw new StatusError(response.status, causes || problem.detail || `the answer was status ${response.status}`);
}

/** A read may take this many ms. It needs a limit because later refreshes wait for it. */
const readTimeout = 20_000;

/** @param {string} path */
export function read(path) {
  const limit = new AbortController();
  setTimeout(() => limit.abort(), readTimeout);
  return call("GET", path, undefined, limit.signal);
}

/** This fires "change" after the user has changed anything, so that the page can refresh. */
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
 * A request that fails is not reported here, because the event stream shows when the daemon is unreachable.
 * @param {() => Promise<void>} refresh
 */
export function serialize(refresh) {
  let last = Promise.resolve();
  let waiting = false;
  return () => {
    if (!waiting) {
      waiting = true;
      last = last.then(() => {
        waiting = false;
        return refresh().catch((error) => {
          if (!(error instanceof StatusError || error instanceof NoAnswerError)) console.error(error);
        });
      });
    }
    return last;
  };
}
