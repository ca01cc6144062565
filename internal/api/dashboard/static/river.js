// @ts-check
// Draws the river: a ribbon leaves each tier's row, as wide as its rate, and they meet at this machine.
// To the left of that they run on as the recent past.

import { sum } from "./tiers.js";

/** @typedef {import("./types.js").Tier} Tier */
/** @typedef {[x: number, y: number]} Point */
/** @typedef {{at: number, amounts: import("./types.js").ByTier}} Slice `at` runs from 0, the oldest, to 1 */
/** @typedef {{tier: Tier, top: number, height: number, far: boolean}} Spring a tier's row, in the picture's pixels */

/** How far across the picture this machine is. */
export const here = 0.64;

/** Room above and below the river, in pixels. */
const margin = 24;

/**
 * A smooth line through points, after a command that goes to the first.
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
 * Returns the child with that name, which lasts so that its animation does.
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
 * @param {Spring[]} springs nearest first
 * @param {Slice[]} slices oldest first
 * @param {boolean} live whether the amounts are rates
 */
export function drawRiver(svg, springs, slices, live) {
  const { width, height } = svg.getBoundingClientRect();
  const [x, middle, tiers] = [here * width, height / 2, springs.map((spring) => spring.tier)];
  const scale = (height - 2 * margin) / Math.max(1, ...slices.map((slice) => sum(slice.amounts)));
  /**
   * The line that has the first n tiers above it.
   * @param {number} n @returns {Point[]}
   */
  const bank = (n) => slices.map(({ at, amounts }) => [at * x, middle + scale * (sum(amounts, tiers.slice(0, n)) - sum(amounts) / 2)]);
  const banks = [...springs.keys(), springs.length].map(bank);
  const mouths = banks.map((line) => line[line.length - 1][1]);
  const now = slices[slices.length - 1].amounts;
  const widest = Math.max(...tiers.map((tier) => now[tier] ?? 0), 1);
  // Ribbons narrow together, so that the widest fits its row and they can still be compared.
  const narrowed = Math.min(scale, (Math.min(...springs.map((spring) => spring.height)) - 10) / widest);

  if (svg.dataset.tiers !== tiers.join()) svg.replaceChildren();
  svg.dataset.tiers = tiers.join();
  springs.forEach(({ tier, top, height: rowHeight }, i) => {
    const [y, half] = [top + rowHeight / 2, (narrowed * (now[tier] ?? 0)) / 2];
    const group = shape(svg, tier, "g");
    group.setAttribute("data-tier", tier);
    group.classList.toggle("flowing", live && half > 0);
    const draw = (/** @type {string} */ name, /** @type {string} */ path) => shape(group, name).setAttribute("d", path);
    draw("past", slices.some((slice) => slice.amounts[tier]) ? band(banks[i], banks[i + 1]) : "");
    draw("ribbon", band([[x, mouths[i]], [width, y - half]], [[x, mouths[i + 1]], [width, y + half]]));
    draw("thread", curve("M", [[x, (mouths[i] + mouths[i + 1]) / 2], [width, y]]));
    draw("spring", `M${width},${y - half}V${y + half}`);
  });
  const firstFar = springs.findIndex((spring) => spring.far);
  shape(svg, "border").setAttribute("d", curve("M", [[x, mouths[firstFar]], [width, springs[firstFar].top]]));
  shape(svg, "here").setAttribute("d", `M${x},${mouths[0] - 3}V${mouths[springs.length] + 3}`);
}
