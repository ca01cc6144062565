// @ts-check
// This module shows where bytes come from, in a table of the tiers and the flow diagram beside it.

import { copy, fill, find, Rows } from "./dom.js";
import { drawFlow, hereShare } from "./flow.js";
import { bytes, rate } from "./format.js";
import { hasPulls } from "./pulls.js";
import { isFar, sum, tierMeaning, tierName, tiers } from "./tiers.js";

/** @typedef {import("./types.js").Tier} Tier */
/** @typedef {import("./types.js").Summary} Summary */

/** The diagram shows this many seconds of the past. */
const historySeconds = 60;
/**
 * These tiers have a row even if nothing has come from them.
 * @type {Tier[]}
 */
const usual = ["pop", "area", "network", "world"];

const card = find("#sources", HTMLElement);
const flow = find(".flow", HTMLElement, card);
const svg = find("svg", SVGSVGElement, flow);
const body = find("tbody", HTMLTableSectionElement, card);
flow.style.setProperty("--here", `${100 * hereShare}%`);

/** @type {{time: number, rates: import("./types.js").ByTier}[]} */
let past = [];
/** @type {Summary | undefined} */
let latest;

/** @type {Rows<{tier: Tier, now: number, total: number, firstFar: boolean}>} */
const rows = new Rows(body, (row) => row.tier, () => copy("tier-row", "tr"), (element, { tier, now, total, firstFar }) => {
  element.dataset.tier = tier;
  element.classList.toggle("unused", !total && !now);
  element.classList.toggle("first-far", firstFar);
  fill(element, { name: tierName(tier), meaning: tierMeaning(tier), rate: now ? rate(now) : "–", total: total ? bytes(total) : "–" });
});

/** @param {Summary} summary */
export function showSources(summary) {
  const time = performance.now() / 1000;
  if (time - (past.at(-1)?.time ?? time) > historySeconds / 6) past = []; // The page knows nothing about so long a gap.
  past = [...past.filter((sample) => time - sample.time <= historySeconds), { time, rates: summary.rate_by_tier }];
  latest = summary;
  fill(card, { title: hasPulls(summary) ? "Where torrents' bytes come from" : "Where bytes come from" });
  draw();
}

function draw() {
  if (!latest) return;
  const { bytes_by_tier: totals, rate_by_tier: rates, border } = latest;
  const shown = tiers.filter((tier) => usual.includes(tier) || tier === border || totals[tier] || rates[tier]);
  const firstFar = shown.find((tier) => isFar(tier, border));
  rows.show(shown.map((tier) => ({ tier, now: rates[tier] ?? 0, total: totals[tier] ?? 0, firstFar: tier === firstFar })));

  // While nothing arrives, the diagram shows the totals.
  const live = past.some((sample) => sum(sample.rates) > 0);
  const age = past[past.length - 1].time - past[0].time;
  const samples = live && age > 0
    ? past.map((sample) => ({ at: (sample.time - past[0].time) / age, amounts: sample.rates }))
    : [0, 1].map((at) => ({ at, amounts: live ? rates : totals }));
  flow.classList.toggle("totals", !live);
  fill(flow, {
    hint: live || sum(totals) ? "" : "Once a download runs, its bytes flow in here from each tier.",
    since: live ? `${Math.round(age)} s ago` : sum(totals) ? "All so far" : "",
    until: live ? `here, now: ${rate(sum(rates))}` : "",
  });

  const frame = svg.getBoundingClientRect();
  if (frame.width === 0) return; // A torrent's panel hides the diagram.
  drawFlow(svg, shown.map((tier, i) => {
    const { top, height } = body.rows[i].getBoundingClientRect();
    return { tier, top: top - frame.top, height, far: isFar(tier, border) };
  }), samples, live);
}

new ResizeObserver(() => requestAnimationFrame(draw)).observe(flow);
