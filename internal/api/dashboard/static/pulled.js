// @ts-check
// This module shows where all pulled bytes came from, what they cost, and how full the store is. Its
// form sets the price of each source.

import { change } from "./calls.js";
import { copy, fill, find, Rows } from "./dom.js";
import { bytes, join, money, percent, plural, unitPrice } from "./format.js";
import { save, showValues } from "./forms.js";
import { notifyError } from "./notice.js";
import { hasPulls } from "./pulls.js";
import { noCurrency, noPrice } from "./saving.js";
import { fillBar, markTier, ownTier, sources, sum, tierMeaning, tierName } from "./tiers.js";

/** @typedef {import("./types.js").Summary} Summary */
/** @typedef {import("./types.js").SourceCost} SourceCost */

const card = find("#pulled", HTMLElement);
const table = find("table", HTMLTableElement, card);
const form = find("form", HTMLFormElement, card);

/** @type {Rows<SourceCost & {border: import("./types.js").Tier}>} */
const rows = new Rows(table.tBodies[0], (row) => row.source, () => copy("source-row", "tr"), (element, row) => {
  markTier(find(".mark", HTMLElement, element), row.source, row.border);
  fill(element, {
    name: tierName(row.source), meaning: tierMeaning(row.source),
    bytes: row.bytes ? bytes(row.bytes) : "–", cost: row.bytes && row.price ? money(row.cost) : "–",
  });
});

/** @type {Rows<SourceCost>} */
const fields = new Rows(find(".prices", HTMLElement, form), (row) => row.source, () => copy("tier-price"), (label, { source, price }) => {
  fill(label, { tier: tierName(source) });
  const field = find("input", HTMLInputElement, label);
  field.name = source;
  field.placeholder = unitPrice(price);
});

/** @param {Record<string, string | number>} values These are the edited fields, by name. */
function send({ currency, ...prices }) {
  return change("PATCH", "/settings", { currency: currency ? String(currency).toUpperCase() : undefined, prices });
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", () => {
  if (form.reportValidity()) save(form, send).catch(notifyError);
});

/** @param {Summary} summary */
function showCosts({ pulls, currency, border }) {
  const { bytes_by_source: totals, served_bytes: served } = pulls;
  const all = sum(totals);
  const priced = pulls.cost_by_source.some(({ price }) => price > 0);
  const unit = currency === noCurrency ? "in the currency of your prices" : currency;
  fill(card, {
    share: all ? percent((totals.origin ?? 0) / all) : "–",
    all: all ? `of ${bytes(all)} came from the origin` : "nothing has been pulled yet",
    total: priced ? money(pulls.cost) : "–",
    currency: priced ? `${unit} for all that was pulled` : "set prices below to see the cost",
    served: served ? `Clients were given ${bytes(served)}.${pulls.direct_cost ? ` From the origin alone, that would have cost ${money(pulls.direct_cost)} ${unit}.` : ""}` : "",
  });
  fillBar(find(".bar", HTMLElement, card), totals, border, all);
}

/** @param {import("./types.js").PullSummary} pulls */
function showStore({ store, hits }) {
  fill(card, {
    used: `${bytes(store.used_bytes)} of ${bytes(store.limit)}`,
    blobs: join(plural(store.blobs, "file"), plural(hits, "hit"), plural(store.evictions, "eviction")),
  });
  const meter = find("#store .bar", HTMLElement, card);
  const share = store.used_bytes / Math.max(store.limit, 1);
  meter.setAttribute("aria-valuenow", String(Math.floor(100 * share)));
  find("span", HTMLElement, meter).style.width = `${100 * share}%`;
}

/** @param {Summary} summary */
export function showPulled(summary) {
  card.hidden = !hasPulls(summary);
  if (card.hidden) return;
  const { pulls, fleet, border, settings: { prices = {}, currency } } = summary;
  showCosts(summary);
  showStore(pulls);

  // A source has a row if bytes have come from it, or could.
  const expected = ["origin", ...(fleet ? [ownTier(), ...fleet.sites.map((site) => site.tier)] : [])];
  const shown = pulls.cost_by_source.filter((row) => row.bytes > 0 || expected.includes(row.source));
  rows.show(shown.map((row) => ({ ...row, border })));
  fields.show(shown);
  const own = Object.fromEntries(sources.map((source) => [source, prices[source] ?? noPrice]));
  showValues(form, { ...own, currency: currency === noCurrency ? "" : currency });
}
