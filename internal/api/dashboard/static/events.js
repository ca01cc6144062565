// @ts-check
// Follows the daemon's event stream. It uses fetch, since EventSource cannot send the token.

import { call, Refusal } from "./calls.js";

/** A summary is due each second. After this many ms without one, the connection is taken for dead. */
const silenceLimit = 10_000;
const retryAfter = 2000;

/**
 * @typedef {object} Listener
 * @property {(summary: import("./types.js").Summary) => void} summary
 * @property {(infohash: string) => void} removed
 * @property {() => void} away
 * @property {() => void} refused the token is wrong, and nothing more will come
 */

/**
 * Calls the listener, over as many connections as it takes.
 * @param {Listener} listener @param {AbortSignal} stop
 */
export async function follow(listener, stop) {
  while (!stop.aborted) {
    try {
      await connect(listener, stop);
    } catch (error) {
      if (!stop.aborted && error instanceof Refusal && error.status === 401) return listener.refused();
    }
    if (stop.aborted) return;
    listener.away();
    await new Promise((wake) => setTimeout(wake, retryAfter));
  }
}

/** @param {Listener} listener @param {AbortSignal} stop */
async function connect(listener, stop) {
  const connection = new AbortController();
  const hangUp = () => connection.abort();
  stop.addEventListener("abort", hangUp, { signal: connection.signal });
  let watchdog = setTimeout(hangUp, silenceLimit);
  try {
    const { body } = await call("GET", "/events", undefined, connection.signal);
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(hangUp, silenceLimit);
      const events = (rest + chunk.value).split("\n\n");
      rest = events.pop() ?? "";
      // In a task of its own, a fault of the page is reported and not taken for the daemon's.
      for (const event of events) queueMicrotask(() => deliver(listener, event));
    }
  } finally {
    clearTimeout(watchdog);
    hangUp();
  }
}

/**
 * Events about single torrents may come by the thousand, and are passed over:
 * each summary has the page ask for those that it shows.
 * @param {Listener} listener @param {string} event
 */
function deliver(listener, event) {
  const field = (/** @type {string} */ name) => event.split("\n").find((line) => line.startsWith(name))?.slice(name.length).trim() ?? "";
  const kind = field("event:");
  if (kind === "summary") listener.summary(JSON.parse(field("data:")));
  if (kind === "removed") listener.removed(JSON.parse(field("data:")).infohash);
}
