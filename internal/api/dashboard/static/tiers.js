// @ts-check
// This module knows the tiers, and which side of the border each is on.

/** @typedef {import("./types.js").Tier} Tier */
/** @typedef {import("./types.js").ByTier} ByTier */

/** @type {Record<Tier, string>} */
export const meanings = {
  pop: "your own PoP or zone",
  area: "elsewhere in your area",
  network: "elsewhere in your network",
  ally: "an allied network",
  region: "others in your region",
  country: "others in your country",
  continent: "others on your continent",
  world: "anywhere else",
};

/** The nearest tier comes first. */
export const tiers = /** @type {Tier[]} */ (Object.keys(meanings));

/**
 * Reports whether a tier lies beyond the border, which is given as the farthest tier inside it.
 * @param {Tier} tier @param {Tier} border
 */
export const isFar = (tier, border) => tiers.indexOf(tier) > tiers.indexOf(border);

/** @param {ByTier} amounts */
export const sum = (amounts, among = tiers) => among.reduce((total, tier) => total + (amounts[tier] ?? 0), 0);

/** @param {ByTier} amounts @param {Tier} border */
export const inside = (amounts, border) => sum(amounts, tiers.filter((tier) => !isFar(tier, border)));

/**
 * Gives an element a tier's colour and shape.
 * @param {HTMLElement} element @param {Tier} tier @param {Tier} border
 */
export function markTier(element, tier, border) {
  element.dataset.tier = tier;
  element.classList.toggle("far", isFar(tier, border));
}

/**
 * Fills a share of a bar, tier by tier. The bytes that no tier accounts for were on the disk already.
 * @param {HTMLElement} bar @param {ByTier} amounts @param {Tier} border
 * @param {number} held The filled part stands for this many bytes.
 */
export function fillBar(bar, amounts, border, held, share = 1) {
  const all = Math.max(held, sum(amounts), 1);
  const part = (/** @type {number} */ amount) => {
    const span = document.createElement("span");
    span.style.width = `${(100 * share * amount) / all}%`;
    return span;
  };
  const parts = tiers.filter((tier) => amounts[tier]).map((tier) => {
    const span = part(amounts[tier] ?? 0);
    markTier(span, tier, border);
    return span;
  });
  bar.replaceChildren(...parts, ...(held > sum(amounts) ? [part(held - sum(amounts))] : []));
}
