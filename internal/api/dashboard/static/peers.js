// @ts-check
// This module shows a torrent's peers, grouped by site, with the nearest first.

import { copy, fill, find, Rows } from "./dom.js";
import { join, percent, plural, rate } from "./format.js";
import { markTier, tierName } from "./tiers.js";

/** @typedef {import("./types.js").Peer} Peer */
/** @typedef {{peers: Peer[], border: import("./types.js").Tier}} Site */

const tab = find("#peers", HTMLElement);

/** @param {Peer[]} peers */
function rates(peers) {
  const down = peers.reduce((total, peer) => total + peer.download_rate, 0);
  const up = peers.reduce((total, peer) => total + peer.upload_rate, 0);
  return { down: down ? `↓ ${rate(down)}` : "", up: up ? `↑ ${rate(up)}` : "" };
}

/** @param {HTMLElement} row @param {Peer} peer */
function showPeer(row, peer) {
  const traits = join(peer.web_seed && "web seed", peer.encrypted && "encrypted");
  fill(row, { address: peer.address, client: peer.client, traits: traits && `(${traits})`, has: `has ${percent(peer.progress)}`, ...rates([peer]) });
}

/** @param {Peer} peer */
const siteOf = (peer) => `${peer.tier} ${peer.site}`;

/** @type {WeakMap<HTMLElement, Rows<Peer>>} */
const members = new WeakMap();

/** @type {Rows<Site>} */
const sites = new Rows(find(".sites", HTMLElement, tab), ({ peers }) => siteOf(peers[0]), () => {
  const table = copy("site");
  members.set(table, new Rows(find("tbody", HTMLElement, table), (_, index) => index, () => copy("peer-row", "tr"), showPeer));
  return table;
}, (table, { peers, border }) => {
  const [{ site, tier }] = peers;
  markTier(find(".mark", HTMLElement, table), tier, border);
  fill(find("thead", HTMLElement, table), { site: site || "no known site", tier: join(tierName(tier), plural(peers.length, "peer")), ...rates(peers) });
  members.get(table)?.show(peers);
});

/** @param {import("./types.js").Detail} torrent @param {import("./types.js").Tier} border */
export function showPeers({ connections }, border) {
  /** @type {Map<string, Peer[]>} */
  const grouped = new Map();
  for (const peer of connections) grouped.set(siteOf(peer), [...(grouped.get(siteOf(peer)) ?? []), peer]);
  sites.show([...grouped.values()].map((peers) => ({ peers, border })));
  fill(tab, { none: connections.length ? "" : "No peer is connected." });
}
