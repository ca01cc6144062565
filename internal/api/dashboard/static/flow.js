// @ts-check
// This module draws the flow diagram. A ribbon leaves each tier's row of the table, and is as wide as
// that tier's rate. The ribbons meet at a line that stands for this machine. To the left of that line,
// they continue as a stacked chart of the recent past.

import { sum } from "./tiers.js";

/** @typedef {import("./types.js").Tier} Tier */
/** @typedef {[x: number, y: number]} Point */
/** @typedef {{at: number, amounts: import("./types.js").ByTier}} Sample Its `at` runs from 0 for the oldest to 1 for the latest. */
/** @typedef {{tier: Tier, top: number, height: number, far: boolean}} TierRow It is measured in the diagram's pixels. */

/** The line for this machine stands at this share of the diagram's width. */
export const hereShare = 0.64;

/** This many pixels stay free above and below the chart. */
const margin = 24;

/**
 * Returns the SVG path of a smooth line through points. The command start moves or draws to the first.
 * @param {"M" | "L"} start @param {Point[]} points
 */
function curve(start, points) {
  return points.map(([x, y], i) => {
    if (i === 0) return `${start}${x},${y}`;
    const [fromX, fromY] = points[i - 1];
    const middle = (fromX + x) / 2;
    return `C${middle},${fromY} ${middle},${y} ${x},${y}`;
  }).join("");
}

/** @param {Point[]} upper @param {Point[]} lower */
const band = (upper, lower) => `${curve("M", upper)}${curve("L", [...lower].reverse())}Z`;

/**
 * Returns the child with that class, and makes it if there is none. Reusing it keeps its animation running.
 * @param {Element} parent @param {string} name
 */
function shape(parent, name, tag = "path") {
  const found = parent.querySelector(`:scope > .${name}`);
  if (found) return found;
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  made.classList.add(name);
  return parent.appendChild(made);
}

/**
 * @param {SVGSVGElement} svg
 * @param {TierRow[]} rows The nearest comes first.
 * @param {Sample[]} samples The oldest comes first.
 * @param {boolean} live The amounts are rates, and not totals.
 */
export function drawFlow(svg, rows, samples, live) {
  const { width, height } = svg.getBoundingClientRect();
  const [x, middle, tiers] = [hereShare * width, height / 2, rows.map((row) => row.tier)];
  const scale = (height - 2 * margin) / Math.max(1, ...samples.map((sample) => sum(sample.amounts)));
  /**
   * Returns the line of the chart that has the first n tiers above it.
   * @param {number} n @returns {Point[]}
   */
  const edge = (n) => samples.map(({ at, amounts }) => [at * x, middle + scale * (sum(amounts, tiers.slice(0, n)) - sum(amounts) / 2)]);
  const edges = [...rows.keys(), rows.length].map(edge);
  const edgesHere = edges.map((line) => line[line.length - 1][1]);
  const now = samples[samples.length - 1].amounts;
  const widest = Math.max(...tiers.map((tier) => now[tier] ?? 0), 1);
  // All ribbons narrow by the same factor, so that the widest fits its row and they can still be compared.
  const narrowed = Math.min(scale, (Math.min(...rows.map((row) => row.height)) - 10) / widest);

  if (svg.dataset.tiers !== tiers.join()) svg.replaceChildren();
  svg.dataset.tiers = tiers.join();
  rows.forEach(({ tier, top, height: rowHeight }, i) => {
    const [y, half] = [top + rowHeight / 2, (narrowed * (now[tier] ?? 0)) / 2];
    const group = shape(svg, tier, "g");
    group.setAttribute("data-tier", tier);
    group.classList.toggle("flowing", live && half > 0);
    const draw = (/** @type {string} */ name, /** @type {string} */ path) => shape(group, name).setAttribute("d", path);
    draw("past", samples.some((sample) => sample.amounts[tier]) ? band(edges[i], edges[i + 1]) : "");
    draw("ribbon", band([[x, edgesHere[i]], [width, y - half]], [[x, edgesHere[i + 1]], [width, y + half]]));
    draw("centre", curve("M", [[x, (edgesHere[i] + edgesHere[i + 1]) / 2], [width, y]]));
    draw("source", `M${width},${y - half}V${y + half}`);
  });
  const firstFar = rows.findIndex((row) => row.far);
  shape(svg, "border").setAttribute("d", curve("M", [[x, edgesHere[firstFar]], [width, rows[firstFar].top]]));
  shape(svg, "here").setAttribute("d", `M${x},${edgesHere[0] - 3}V${edgesHere[rows.length] + 3}`);
}
