// @ts-check
// This module shows one torrent in the panel. The page's URL names that torrent, so the browser's
// Back button closes the panel, and a link can open it.

import { change, read, serialize, StatusError } from "./calls.js";
import { copy, fill, find, Rows } from "./dom.js";
import { forgetFiles, showFiles } from "./files.js";
import { bytes, count, plural } from "./format.js";
import { showLimits } from "./limits.js";
import { notify, notifyError } from "./notice.js";
import { showPeers } from "./peers.js";
import { showPieces } from "./pieces.js";
import { canRetry, describe } from "./torrent.js";

/** @typedef {import("./types.js").Torrent & import("./types.js").Detail} Detail */

export const panel = find("#detail", HTMLElement);
const about = find("#about", HTMLElement);

/** @type {Detail | undefined} */
let shown;
/** @type {import("./types.js").Tier} */
let border = "network";

export const current = () => shown;

/** Returns the info-hash in the page's URL, or "" if there is none. */
export const openInfohash = () => /^#([0-9a-f]{40})$/.exec(location.hash)?.[1] ?? "";

/** @param {import("./types.js").Summary} summary */
export function setBorder(summary) {
  border = summary.border;
}

/** @type {Rows<import("./types.js").Tracker>} */
const trackers = new Rows(find("ul", HTMLElement, about), (_, index) => index, () => copy("tracker-row"), (row, tracker) => {
  fill(row, {
    url: tracker.url,
    answer: tracker.error ?? (tracker.answered ? `named ${plural(tracker.peers, "peer")}` : "has not answered"),
    warning: tracker.warning ? `It warns: ${tracker.warning}` : "",
  });
});

/** @param {Detail} t */
function showAbout(t) {
  trackers.show(t.trackers);
  fill(about, {
    dir: t.dir,
    added: new Date(t.added).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" }),
    uploaded: `${bytes(t.uploaded_bytes)}, a ratio of ${count(t.ratio)}`,
    swarm: t.piece_length === 0 ? "not known yet" : t.private ? "private" : "public",
    infohash: t.infohash,
    magnet: t.magnet,
    untracked: t.trackers.length ? "" : "none in use",
  });
}

/**
 * Opens the panel for a torrent, or closes it, and moves the focus if the torrent is another one.
 * @param {Detail | undefined} t
 */
function setShown(t) {
  const [old, hadFocus] = [shown, panel.contains(document.activeElement)];
  shown = t;
  if (old?.infohash === t?.infohash) return;
  forgetFiles();
  panel.hidden = !t;
  document.body.classList.toggle("open", Boolean(t));
  if (t) {
    describe(panel, t);
    find("h2", HTMLElement, panel).focus();
  } else if (hadFocus) {
    const row = document.querySelector(`.torrent a[href$="${old?.infohash}"]`);
    (row instanceof HTMLElement ? row : find("#torrents-title", HTMLElement)).focus();
  }
}

export const refreshDetail = serialize(async () => {
  const infohash = openInfohash();
  if (!infohash) return setShown(undefined);
  /** @type {Detail} */
  const t = await read(`/torrents/${infohash}`).then((response) => response.json(), (error) => {
    if (error instanceof StatusError && error.status === 404 && infohash === openInfohash()) {
      notify("The daemon no longer has that torrent.");
      close();
    }
    throw error;
  });
  if (infohash !== openInfohash()) return;
  setShown(t);
  describe(panel, t);
  find("#keep", HTMLElement).hidden = !t.cached;
  find("#repair", HTMLElement).hidden = !canRetry(t) || t.piece_length === 0;
  showPieces(t, border);
  const tab = find("#tabs :checked", HTMLInputElement).value;
  for (const part of panel.querySelectorAll(".tab")) part.toggleAttribute("hidden", part.id !== tab);
  if (tab === "peers") showPeers(t, border);
  if (tab === "limits") showLimits(t);
  if (tab === "about") showAbout(t);
  if (tab === "files") await showFiles(t);
});

/** Closes the panel. The result resolves once no request about its torrent is under way. */
export function close() {
  history.replaceState(null, "", location.pathname);
  setShown(undefined);
  return refreshDetail();
}

find("#tabs", HTMLElement).addEventListener("change", refreshDetail);
find("#keep button", HTMLElement).addEventListener("click", () => change("POST", "/torrents", { source: shown?.magnet }).catch(notifyError));
find("#repair button", HTMLElement).addEventListener("click", () => change("PATCH", `/torrents/${shown?.infohash}`, { repair: true }).catch(notifyError));
find(".close", HTMLElement, panel).addEventListener("click", close);
