// @ts-check
// This module has what a torrent's row and its panel share: its state in words, and its two buttons.

import { change } from "./calls.js";
import { fill, find } from "./dom.js";
import { bytes, capitalize, count, duration, join, percent } from "./format.js";
import { notifyError } from "./notice.js";

/** @typedef {import("./types.js").Torrent} Torrent */

/** @type {Record<import("./types.js").State, string>} */
export const stateNames = {
  downloading: "Downloading",
  metadata: "Finding metadata",
  checking: "Checking",
  queued: "Queued",
  seeding: "Seeding",
  finished: "Finished",
  idle: "Idle",
  paused: "Paused",
  missing: "Missing",
  failed: "Failed",
};

/** @param {Torrent} t */
export const nameOf = (t) => t.name || t.infohash;

/** @param {Torrent} t */
export const canRetry = (t) => t.state === "failed" || t.state === "missing";

/** @param {Torrent} t */
const hasStopped = (t) => t.state === "paused" || canRetry(t);

/** @param {Torrent} t */
function amount(t) {
  if (t.state === "idle") return "no file is selected";
  if (t.size === 0) return "";
  if (t.progress === 1) return join(bytes(t.size), `ratio ${count(Math.floor(100 * t.ratio) / 100)}`, t.state === "finished" && "its limit is reached");
  const moving = t.state === "downloading" && t.download_rate > 0 && !t.stall;
  return join(`${percent(t.progress)} of ${bytes(t.size)}`, moving && `${duration(t.missing_bytes / t.download_rate)} left`);
}

/** @param {HTMLElement} element @param {() => Torrent | undefined} current @param {(t: Torrent) => void} remove */
export function wireButtons(element, current, remove) {
  /** @param {string} selector @param {(t: Torrent) => void} act */
  const on = (selector, act) => find(selector, HTMLElement, element).addEventListener("click", () => {
    const t = current();
    if (t) act(t);
  });
  on(".toggle", (t) => change("PATCH", `/torrents/${t.infohash}`, { paused: !hasStopped(t) }).catch(notifyError));
  on(".remove", remove);
}

/** @param {HTMLElement} element @param {Torrent} t */
export function describe(element, t) {
  element.dataset.state = t.state;
  fill(element, {
    name: nameOf(t),
    state: t.stall && t.state === "downloading" ? "Stalled" : stateNames[t.state],
    mark: t.cached ? "cached" : t.publish ? "published" : "",
    amount: amount(t),
    why: capitalize(t.error ?? t.stall ?? ""),
  });
  const toggle = find(".toggle", HTMLElement, element);
  toggle.title = canRetry(t) ? "Retry" : hasStopped(t) ? "Resume" : "Pause";
  toggle.setAttribute("aria-label", `${toggle.title} ${nameOf(t)}`);
  const [icon, wanted] = [find("use", SVGUseElement, toggle), hasStopped(t) ? "#i-resume" : "#i-pause"];
  if (icon.getAttribute("href") !== wanted) icon.setAttribute("href", wanted); // Replacing the icon would lose a click that has begun on it.
  find(".remove", HTMLElement, element).setAttribute("aria-label", `Remove ${nameOf(t)}`);
}
