// @ts-check
// This module searches what other peers have published, and adds the results that the user chooses.

import { call, change } from "./calls.js";
import { copy, fill, find, printable, Rows } from "./dom.js";
import { bytes, count, join, plural } from "./format.js";
import { onSubmit } from "./forms.js";
import { messageOf } from "./notice.js";

/** @typedef {import("./types.js").Match} Match */

const dialog = find("#discover", HTMLDialogElement);
const form = find("form", HTMLFormElement, dialog);
const words = find("input", HTMLInputElement, form);

/** @param {Match} m */
function describeNearest(m) {
  if (m.via === "self") return "only here";
  return m.tier ? `nearest: ${m.tier}${m.rtt_ms ? `, ${count(Math.ceil(m.rtt_ms))}\u00a0ms` : ""}` : "no holder is known";
}

/** @param {HTMLElement} row @param {Match} m */
async function add(row, m) {
  try {
    const response = await change("POST", "/torrents", { source: m.magnet });
    fill(row, { verb: response.status === 201 ? "Added" : "Here" });
    find("button", HTMLElement, row).setAttribute("aria-disabled", "true");
  } catch (error) {
    fill(row, { why: `Cannot add it: ${messageOf(error)}` });
  }
}

/**
 * The key of a row is its index, because a dishonest peer may give one info-hash several names.
 * @type {Rows<Match>}
 */
const rows = new Rows(find("ul", HTMLElement, form), (_, index) => index, (current) => {
  const row = copy("match-row");
  find("button", HTMLElement, row).addEventListener("click", () => add(row, current()));
  return row;
}, (row, m) => {
  fill(row, { name: m.name, facts: join(bytes(m.size), plural(m.providers, "provider"), describeNearest(m)), tags: (m.tags ?? []).join(", "), verb: "Add" });
  find(".mark", HTMLElement, row).dataset.tier = m.tier ?? "held";
  find("button", HTMLElement, row).setAttribute("aria-label", printable(`Add ${m.name}`));
});

onSubmit(form, async () => {
  rows.show([]);
  fill(form, { outcome: "Asking the nearest peers first…" });
  try {
    /** @type {Match[]} */
    const matches = await (await call("GET", `/search?${new URLSearchParams({ q: words.value })}`)).json();
    rows.show(matches);
    fill(form, { outcome: matches.length ? `${plural(matches.length, "result")}. Anyone can publish any name.` : "Nothing is published under those words." });
  } catch (error) {
    fill(form, { outcome: "" });
    throw error;
  }
});

find(".cancel", HTMLElement, form).addEventListener("click", () => dialog.close());
find("#open-discover", HTMLElement).addEventListener("click", () => {
  dialog.showModal();
  words.select();
});
