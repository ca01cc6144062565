// @ts-check
// This module asks before it removes a torrent. The files stay unless the user ticks the box, which
// always starts unticked. A torrent of the cache always loses its files, so its dialog has no box.

import { change } from "./calls.js";
import { close, openInfohash } from "./detail.js";
import { fill, find } from "./dom.js";
import { dialogForm } from "./forms.js";
import { notify } from "./notice.js";
import { nameOf } from "./torrent.js";

let infohash = "";
let cached = false;

const { form, open } = dialogForm("remove", async () => {
  const [target, deleting] = [infohash, box.checked];
  if (openInfohash() === target) await close();
  const response = await change("DELETE", `/torrents/${target}?delete_data=${deleting}`);
  /** @type {import("./types.js").Removed} */
  const { message } = await response.json();
  notify(message);
});
const box = find("input", HTMLInputElement, form);

function explain() {
  fill(form, box.checked || cached
    ? { outcome: "Those of its files that you have not changed, and that no other torrent uses, will be deleted for good from", verb: "Remove and delete files" }
    : { outcome: "Its files stay in", verb: "Remove" });
}
box.addEventListener("change", explain);

/** @param {import("./types.js").Torrent} t */
export function askToRemove(t) {
  [infohash, cached] = [t.infohash, t.cached];
  find(".tick", HTMLElement, form).hidden = cached;
  fill(form, { name: nameOf(t), dir: t.dir });
  open();
  explain();
}
