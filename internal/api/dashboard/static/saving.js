// @ts-check
// This module shows what crossed each border, what that cost, and an estimate of the saving. Its form
// sets the prices and the border.

import { change } from "./calls.js";
import { copy, fill, find, Rows } from "./dom.js";
import { bytes, money, percent, unitPrice } from "./format.js";
import { save, showValues } from "./forms.js";
import { notifyError } from "./notice.js";
import { fillBar, markTier, sum, tierName, tiers } from "./tiers.js";

/** @typedef {import("./types.js").Summary} Summary */

/** This is the API's code for a currency that nobody has named. */
export const noCurrency = "XXX";
/** This is the API's price for a tier that has none of its own. */
export const noPrice = -1;

const card = find("#saving", HTMLElement);
const form = find("form", HTMLFormElement, card);
const table = find("table", HTMLTableElement, card);

// The field for a tier's own price has the tier's name.
/** @type {Rows<import("./types.js").Tier>} */
const fields = new Rows(find(".prices", HTMLElement, form), (tier) => tier, () => copy("tier-price"), (label, tier) => {
  fill(label, { tier: tierName(tier) });
  find("input", HTMLInputElement, label).name = tier;
});

/** @type {Rows<import("./types.js").TierCost & {border: import("./types.js").Tier}>} */
const rows = new Rows(table.tBodies[0], (row) => row.tier, () => copy("cost-row", "tr"), (element, row) => {
  markTier(find(".mark", HTMLElement, element), row.tier, row.border);
  fill(element, { tier: tierName(row.tier), bytes: bytes(row.bytes), price: unitPrice(row.price), cost: money(row.cost) });
});

/** @param {Record<string, string | number>} values These are the edited fields, by name. */
function send(values) {
  const { price, border, currency, ...prices } = values;
  return change("PATCH", "/settings", { price, border, currency: currency ? String(currency).toUpperCase() : undefined, prices });
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", () => {
  if (form.reportValidity()) save(form, send).catch(notifyError);
});

/** @param {Summary} summary */
function showCosts({ bytes_by_tier: totals, crossed_bytes: crossed, cost_by_tier: costs, cost, saved, baseline, currency, border }) {
  const all = sum(totals);
  const priced = costs.some(({ price }) => price > 0);
  const unit = currency === noCurrency ? "in the currency of your prices" : currency;
  fill(card, {
    crossed: all ? bytes(crossed) : "–",
    share: all ? `crossed your border, ${percent(crossed / all)} of all` : "nothing has been fetched yet",
    total: priced ? money(cost) : "–",
    currency: priced ? `${unit} for all that was fetched` : "set a price below to see the cost",
    estimate: priced && all ? `Estimated saving: ${saved > 0 ? `${money(saved)} ${unit}` : "none"}. ${baseline}` : "",
  });
  fillBar(find(".bar", HTMLElement, card), totals, border, all);
  table.hidden = !(priced && all);
  rows.show(costs.filter((row) => row.bytes > 0).map((row) => ({ ...row, border })));
}

/** @param {Summary} summary */
export function showSaving(summary) {
  showCosts(summary);
  fields.show(tiers);
  fill(form, summary.fleet ? { pop: "your zone", area: "your region" } : { pop: "your PoP", area: "your area" });
  const { price, border, currency, prices = {} } = summary.settings;
  const own = Object.fromEntries(tiers.map((tier) => [tier, prices[tier] ?? noPrice]));
  showValues(form, { ...own, price, border, currency: currency === noCurrency ? "" : currency });
}
