// @ts-check
// This module shows one page of a torrent's files, with their priorities and the links that stream them.

import { change, changes } from "./calls.js";
import { copy, fill, find, Rows } from "./dom.js";
import { bytes, percent } from "./format.js";
import { onSubmit } from "./forms.js";
import { notifyError } from "./notice.js";
import { Pager } from "./pager.js";

/** @typedef {import("./types.js").File} File */

const pageSize = 100;
const tab = find("#files", HTMLElement);
const form = find("form", HTMLFormElement, tab);
const nav = find(".pager", HTMLElement, tab);

/** @type {import("./types.js").Torrent | undefined} */
let torrent;
/**
 * These rows have a change that the daemon has not answered yet, so a refresh must not reset them.
 * @type {Set<HTMLElement>}
 */
const pending = new Set();

/** @type {Pager<File>} */
const pager = new Pager(nav, pageSize, () => changes.dispatchEvent(new Event("change")));

/** @param {{priority: string, indexes?: number[], patterns?: string[]}} request */
const prioritize = (request) => change("PATCH", `/torrents/${torrent?.infohash}/files`, request);

/** @param {() => File} current */
function makeRow(current) {
  const row = copy("file-row");
  const [box, select] = [find("input", HTMLInputElement, row), find("select", HTMLSelectElement, row)];
  row.addEventListener("change", async ({ target }) => {
    if (target === box) select.value = box.checked ? "normal" : "skip";
    pending.add(row);
    await prioritize({ priority: select.value, indexes: [current().index] }).catch(notifyError);
    pending.delete(row);
  });
  return row;
}

/** @param {HTMLElement} row @param {File} file */
function showRow(row, file) {
  const top = `${torrent?.name}/`;
  const path = file.path.startsWith(top) ? file.path.slice(top.length) : file.path;
  fill(row, { path, amount: file.progress === 1 ? bytes(file.size) : `${percent(file.progress)} of ${bytes(file.size)}` });

  const link = find("a", HTMLAnchorElement, row);
  const coming = file.priority !== "skip" && (torrent?.state === "downloading" || torrent?.state === "checking");
  if (file.progress === 1 || coming) link.href = `.${file.url}`;
  else link.removeAttribute("href");
  link.title = link.href && "Open it, or copy the link to a player. The link opens this file and no other.";

  const [box, select] = [find("input", HTMLInputElement, row), find("select", HTMLSelectElement, row)];
  box.setAttribute("aria-label", `Fetch ${path}`);
  select.setAttribute("aria-label", `Priority of ${path}`);
  if (pending.has(row)) return;
  box.checked = file.priority !== "skip";
  if (select.value !== file.priority) select.value = file.priority;
}

/** @type {Rows<File>} */
const rows = new Rows(find(".rows", HTMLElement, tab), (file) => file.index, makeRow, showRow);

export function forgetFiles() {
  torrent = undefined;
  pager.offset = 0;
  nav.hidden = true;
  form.reset();
  rows.show([]);
}

/** @param {import("./types.js").Torrent & import("./types.js").Detail} t */
export async function showFiles(t) {
  torrent = t;
  const known = t.piece_length > 0;
  fill(tab, { none: known ? "" : "The files will be known once a peer has sent the metadata." });
  const files = known ? await pager.load(`/torrents/${t.infohash}/files`) : [];
  if (torrent !== t) return;
  form.hidden = files.length === 0 || pager.total < 2;
  rows.show(files);
}

onSubmit(form, () => prioritize({
  priority: find("select", HTMLSelectElement, form).value,
  patterns: [find("input", HTMLInputElement, form).value.trim() || "*"],
}));
