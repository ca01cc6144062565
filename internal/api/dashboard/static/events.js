// @ts-check
// This module follows the daemon's event stream. It uses fetch, because EventSource cannot send the token.

import { call, StatusError } from "./calls.js";

/** A summary is due each second. After this many ms without one, the connection counts as dead. */
const summaryTimeout = 10_000;
const retryAfter = 2000;

/**
 * @typedef {object} Listener
 * @property {(summary: import("./types.js").Summary) => void} summary
 * @property {(infohash: string) => void} removed
 * @property {() => void} unreachable The connection has failed, and will be tried again.
 * @property {() => void} refused The token is wrong, and no more events will come.
 */

/**
 * Passes the events to the listener until stop is aborted, and reconnects whenever the connection fails.
 * @param {Listener} listener @param {AbortSignal} stop
 */
export async function follow(listener, stop) {
  while (!stop.aborted) {
    try {
      await connect(listener, stop);
    } catch (error) {
      if (!stop.aborted && error instanceof StatusError && error.status === 401) return listener.refused();
    }
    if (stop.aborted) return;
    listener.unreachable();
    await new Promise((resolve) => setTimeout(resolve, retryAfter));
  }
}

/** @param {Listener} listener @param {AbortSignal} stop */
async function connect(listener, stop) {
  const connection = new AbortController();
  const disconnect = () => connection.abort();
  stop.addEventListener("abort", disconnect, { signal: connection.signal });
  let watchdog = setTimeout(disconnect, summaryTimeout);
  try {
    const { body } = await call("GET", "/events", undefined, connection.signal);
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(disconnect, summaryTimeout);
      const events = (rest + chunk.value).split("\n\n");
      rest = events.pop() ?? "";
      // Each event gets its own task, so that a bug in the page is reported and not mistaken for a lost connection.
      for (const event of events) queueMicrotask(() => deliver(listener, event));
    }
  } finally {
    clearTimeout(watchdog);
    disconnect();
  }
}

/**
 * Passes one event to the listener. It ignores those about single torrents, which may come by the
 * thousand. The page asks for the torrents that it shows after each summary instead.
 * @param {Listener} listener @param {string} event
 */
function deliver(listener, event) {
  const field = (/** @type {string} */ name) => event.split("\n").find((line) => line.startsWith(name))?.slice(name.length).trim() ?? "";
  const kind = field("event:");
  if (kind === "summary") listener.summary(JSON.parse(field("data:")));
  if (kind === "removed") listener.removed(JSON.parse(field("data:")).infohash);
}
