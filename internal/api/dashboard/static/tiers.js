// @ts-check
// This module knows the tiers, what to call them, and which side of the border each is on.

/** @typedef {import("./types.js").Tier} Tier */
/** @typedef {import("./types.js").Source} Source */
/** @typedef {import("./types.js").BySource} BySource */

/** @type {Record<Tier, string>} */
const meanings = {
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

/** @type {Source[]} */
export const sources = [...tiers, "origin"];

/**
 * On a member of a fleet, these are the names of its network, region and zone, as far as it knows them.
 * @type {string[] | undefined}
 */
let place;

/** @param {import("./types.js").Summary} summary */
export function setPlace({ fleet, site }) {
  place = fleet && site.split("/").filter(Boolean);
}

/** Returns the tier of the hosts that have a member's own place. */
export const ownTier = () => tiers[3 - (place?.length || 1)];

/**
 * Returns what a fleet calls a tier, and which places that stands for. A tier stands for one place if it is the member's own.
 * @param {Source} source @returns {[name: string, meaning: string] | undefined}
 */
function inFleet(source) {
  if (!place) return undefined;
  const [network, region, zone] = place;
  if (source === "pop" && zone) return ["same zone", place.join("/")];
  if (source === "area" && region) return ["same region", zone ? `other zones of ${region}` : place.join("/")];
  if (source === "network" && network) return region ? ["other regions", `elsewhere in ${network}`] : ["same site", network];
  if (source === "world") return network ? ["other networks", `outside ${network}`] : ["any site", "this host has no known site"];
  return undefined;
}

/** @param {Source} source */
export const tierName = (source) => inFleet(source)?.[0] ?? source;

/** @param {Source} source */
export const tierMeaning = (source) => inFleet(source)?.[1] ?? (source === "origin" ? "registries, hubs and servers" : meanings[source]);

/**
 * Reports whether a tier lies beyond the border, which is given as the farthest tier inside it.
 * @param {Source} tier @param {Tier} border
 */
export const isFar = (tier, border) => sources.indexOf(tier) > sources.indexOf(border);

/** @param {BySource} amounts */
export const sum = (amounts, among = sources) => among.reduce((total, tier) => total + (amounts[tier] ?? 0), 0);

/** @param {BySource} amounts @param {Tier} border */
export const inside = (amounts, border) => sum(amounts, tiers.filter((tier) => !isFar(tier, border)));

/**
 * Gives an element a tier's colour and shape.
 * @param {HTMLElement} element @param {Source} tier @param {Tier} border
 */
export function markTier(element, tier, border) {
  element.dataset.tier = tier;
  element.classList.toggle("far", isFar(tier, border));
}

/**
 * Fills a share of a bar, tier by tier. The bytes that no tier accounts for were on the disk already.
 * @param {HTMLElement} bar @param {BySource} amounts @param {Tier} border
 * @param {number} held The filled part stands for this many bytes.
 */
export function fillBar(bar, amounts, border, held, share = 1) {
  const all = Math.max(held, sum(amounts), 1);
  const part = (/** @type {number} */ amount) => {
    const span = document.createElement("span");
    span.style.width = `${(100 * share * amount) / all}%`;
    return span;
  };
  const parts = sources.filter((tier) => amounts[tier]).map((tier) => {
    const span = part(amounts[tier] ?? 0);
    markTier(span, tier, border);
    return span;
  });
  bar.replaceChildren(...parts, ...(held > sum(amounts) ? [part(held - sum(amounts))] : []));
}
