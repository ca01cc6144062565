// @ts-check
// This module shows the members of the daemon's fleet, with a tile for each site.

import { copy, fill, find, Rows } from "./dom.js";
import { capitalize, count, plural } from "./format.js";
import { markTier, tierName } from "./tiers.js";

/** @typedef {import("./types.js").MemberSite & {border: import("./types.js").Tier}} Tile */

/** A tile has a mark for each member, up to this many. */
const maxMarks = 60;
/** This is the API's site for those that it does not name. */
const otherSites = "*";

const card = find("#fleet", HTMLElement);

/** @type {Rows<Tile>} */
const tiles = new Rows(find("ul", HTMLElement, card), ({ tier, site }) => `${tier} ${site}`, () => copy("zone"), (tile, { site, tier, members, border }) => {
  fill(tile, { site: site === otherSites ? "other sites" : site || "no known site", members: count(members), tier: tierName(tier) });
  const marks = find(".marks", HTMLElement, tile);
  marks.replaceChildren(...Array.from({ length: Math.min(members, maxMarks) }, () => {
    const mark = document.createElement("i");
    mark.className = "mark";
    markTier(mark, tier, border);
    return mark;
  }));
});

/** @param {import("./types.js").Summary} summary */
export function showFleet({ fleet, border }) {
  card.hidden = !fleet;
  if (!fleet) return;
  const named = fleet.sites.filter(({ site }) => site !== otherSites);
  const zones = plural(named.length, fleet.sites[0]?.tier === "pop" ? "zone" : "site");
  fill(card, {
    size: `${plural(fleet.members, "member")} in ${named.length < fleet.sites.length ? "over " : ""}${zones}`,
    why: capitalize(fleet.problem ?? ""),
  });
  tiles.show(fleet.sites.map((site) => ({ ...site, border })));
}
