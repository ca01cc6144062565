// @ts-check
// This module shows and changes a torrent's place in the queue, and its own limits.

import { change } from "./calls.js";
import { fill, find } from "./dom.js";
import { count } from "./format.js";
import { discardEdits, onSubmit, save, showValues } from "./forms.js";
import { notify, notifyError } from "./notice.js";

/** The daemon treats any position beyond the end of the queue as the last one. */
const last = 1e9;

const tab = find("#limits", HTMLElement);
const form = find("form", HTMLFormElement, tab);
let infohash = "";
let position = 1;

/** @param {import("./types.js").Torrent & import("./types.js").Detail} t */
export function showLimits(t) {
  if (t.infohash !== infohash) discardEdits(form);
  ({ infohash, position } = t);
  fill(tab, { position: `Number ${count(position)} in the queue` });
  showValues(form, { download_limit: t.download_limit, upload_limit: t.upload_limit, ratio_limit: t.ratio_limit ?? -1 });
}

for (const button of find(".queue", HTMLElement, tab).querySelectorAll("button")) {
  button.addEventListener("click", () => {
    position = { first: 1, up: Math.max(position - 1, 1), down: position + 1 }[button.value] ?? last;
    change("PATCH", `/torrents/${infohash}`, { position }).catch(notifyError);
  });
}

onSubmit(form, async () => {
  await save(form, (values) => change("PATCH", `/torrents/${infohash}`, values));
  notify("The limits are saved.");
});
