// @ts-check
// This module shows one page of the torrents that match the search and the filter.

import { serialize } from "./calls.js";
import { openInfohash } from "./detail.js";
import { copy, fill, find, printable, Rows } from "./dom.js";
import { bytes, count, percent, plural, rate } from "./format.js";
import { Pager } from "./pager.js";
import { askToRemove } from "./remove.js";
import { fillBar, inside, sum } from "./tiers.js";
import { describe, nameOf, stateNames, wireButtons } from "./torrent.js";

/** @typedef {import("./types.js").Torrent} Torrent */
/** @typedef {import("./types.js").State} State */

const pageSize = 50;
const card = find("#torrents", HTMLElement);
const list = find(".rows", HTMLElement, card);
const search = find("#search", HTMLInputElement);

/** @type {State | ""} */
let state = "";
/** @type {import("./types.js").Tier} */
let border = "network";

/** @type {Pager<Torrent>} */
const pager = new Pager(find(".pager", HTMLElement, card), pageSize, () => refreshList());

/** @type {Rows<Torrent>} */
const rows = new Rows(list, (t) => t.infohash, (current) => {
  const row = copy("torrent-row");
  find("a", HTMLAnchorElement, row).href = `#${current().infohash}`;
  wireButtons(row, current, askToRemove);
  return row;
}, (row, t) => {
  describe(row, t);
  const fetched = sum(t.bytes_by_tier);
  const pace = [t.download_rate && `↓ ${rate(t.download_rate)}`, t.upload_rate && `↑ ${rate(t.upload_rate)}`, t.peers && plural(t.peers, "peer")];
  fill(row, { pace: pace.filter(Boolean).join("   "), near: fetched ? `${percent(inside(t.bytes_by_tier, border) / fetched)} from inside` : "" });
  const [link, bar] = [find("a", HTMLElement, row), find(".bar", HTMLElement, row)];
  link.title = printable(nameOf(t));
  link.setAttribute("aria-current", String(t.infohash === openInfohash()));
  bar.setAttribute("aria-valuenow", String(Math.floor(100 * t.progress)));
  fillBar(bar, t.bytes_by_tier, border, t.progress * t.size, t.progress);
});

/** @type {Rows<{value: State | "", name: string, n: number}>} */
const filters = new Rows(find("#filters", HTMLElement), (filter) => filter.value, (current) => {
  const label = copy("filter");
  const radio = find("input", HTMLInputElement, label);
  radio.value = current().value;
  radio.checked = radio.value === state;
  radio.addEventListener("change", () => {
    state = current().value;
    showFirstPage();
  });
  return label;
}, (label, { name, n }) => fill(label, { name, count: count(n) }));

export const refreshList = serialize(async () => {
  const q = search.value.trim();
  const narrowed = Boolean(q || state);
  const torrents = await pager.load("/torrents", state ? { q, state } : { q });
  rows.show(torrents);
  find("#no-torrents", HTMLElement).hidden = torrents.length > 0 || narrowed;
  find("#no-match", HTMLElement).hidden = torrents.length > 0 || !narrowed;
});

function showFirstPage() {
  pager.offset = 0;
  refreshList();
}

/** @param {import("./types.js").Summary} summary */
export function showCounts(summary) {
  const { torrents, cache } = summary;
  border = summary.border;
  fill(card, { cache: cache ? `The cache has ${plural(cache.entries, "torrent")}, in ${bytes(cache.held_bytes)} of ${bytes(cache.quota)}.` : "" });
  const states = /** @type {State[]} */ (Object.keys(stateNames)).filter((value) => torrents[value] || value === state);
  const some = states.map((value) => ({ value, name: stateNames[value], n: torrents[value] ?? 0 }));
  filters.show([{ value: "", name: "All", n: some.reduce((all, { n }) => all + n, 0) }, ...some]);
}

search.addEventListener("input", showFirstPage);
find("#no-match button", HTMLElement).addEventListener("click", () => {
  search.value = "";
  find("#filters input", HTMLElement).click();
  search.focus();
  showFirstPage();
});
list.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const at = [...list.children].findIndex((row) => row.contains(document.activeElement));
  list.children[at + step]?.querySelector("a")?.focus();
});
