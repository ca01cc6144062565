// @ts-check
// This module draws a torrent's pieces, marked by the tier that each came from.

import { copy, fill, find, Rows } from "./dom.js";
import { count, plural } from "./format.js";
import { isFar, tierName, tiers } from "./tiers.js";

/** The API sends one of these characters for each piece. The first nine stand for pieces that the daemon has. */
const symbols = "01234567=~.-";
const kinds = [...tiers, "held", "coming", "missing", "skipped"];
const names = [...tiers, "held from before", "under way", "missing", "not wanted"];
const [held, coming, missing, skipped] = [8, 9, 10, 11];

/** A mark and the gap after it take this many pixels. */
const pitch = 11;
/** If the pieces need more rows than this, each mark stands for several. */
const maxRows = 8;

const figure = find("#pieces", HTMLElement);
const canvas = find("canvas", HTMLCanvasElement, figure);

/** @type {Rows<{kind: number, n: number, far: boolean}>} */
const legend = new Rows(find(".legend", HTMLElement, figure), (entry) => entry.kind, () => copy("legend-entry"), (entry, { kind, n, far }) => {
  const mark = find(".mark", HTMLElement, entry);
  mark.dataset.tier = kinds[kind];
  mark.classList.toggle("far", far);
  fill(entry, { name: kind < tiers.length ? tierName(tiers[kind]) : names[kind], count: count(n) });
});

/**
 * Counts the pieces of each kind.
 * @param {string} pieces
 */
function countKinds(pieces) {
  const counts = kinds.map(() => 0);
  for (const symbol of pieces) counts[symbols.indexOf(symbol)]++;
  return counts;
}

/**
 * Draws a mark that stands for some pieces. Its colour is that of their commonest source, and it is
 * filled by the share of them that the daemon has.
 * @param {CanvasRenderingContext2D} context Its origin is at the mark's corner.
 * @param {number[]} counts @param {string[]} colours @param {boolean[]} far
 */
function drawMark(context, counts, colours, far) {
  const side = pitch - 2;
  const had = counts.slice(0, held + 1);
  const have = had.reduce((a, b) => a + b);
  const wanted = have + counts[coming] + counts[missing];
  const source = had.indexOf(Math.max(...had));
  context.fillStyle = colours[wanted ? missing : skipped];
  if (wanted === 0) return context.fillRect(1, side / 2 - 0.5, side - 2, 1);
  context.beginPath();
  if (have && far[source]) context.arc(side / 2, side / 2, side / 2, 0, 2 * Math.PI);
  else context.rect(0, 0, side, side);
  context.clip();
  if (have < wanted) context.fill();
  context.fillStyle = colours[source];
  context.fillRect(0, side * (1 - have / wanted), side, side);
  context.strokeStyle = colours[coming];
  context.lineWidth = 2;
  if (counts[coming]) context.stroke();
}

/** @param {import("./types.js").Detail} torrent @param {import("./types.js").Tier} border */
export function showPieces({ pieces, piece_length: length }, border) {
  figure.hidden = pieces === "";
  const context = canvas.getContext("2d");
  if (figure.hidden || !context) return;
  const columns = Math.max(Math.floor(canvas.clientWidth / pitch), 1);
  const each = Math.ceil(pieces.length / (columns * maxRows));
  const marks = Math.ceil(pieces.length / each);
  const height = Math.ceil(marks / columns) * pitch;
  canvas.style.height = `${height}px`;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  context.scale(devicePixelRatio, devicePixelRatio);

  const style = getComputedStyle(canvas);
  const colours = [...tiers, "held", "ink", "rule", "held"].map((name) => style.getPropertyValue(`--${name}`));
  const far = tiers.map((tier) => isFar(tier, border));
  const totals = kinds.map(() => 0);
  for (let mark = 0; mark < marks; mark++) {
    const counts = countKinds(pieces.slice(mark * each, (mark + 1) * each));
    counts.forEach((n, kind) => (totals[kind] += n));
    context.save();
    context.translate((mark % columns) * pitch, Math.floor(mark / columns) * pitch);
    drawMark(context, counts, colours, far);
    context.restore();
  }
  legend.show(totals.map((n, kind) => ({ kind, n, far: far[kind] ?? false })).filter(({ n }) => n > 0));
  const grouped = each > 1 ? `. A mark is ${count(each)}, and shows their commonest source` : "";
  const round = totals.some((n, kind) => n > 0 && far[kind]) ? ". Round ones crossed your border" : "";
  fill(figure, { scale: `${plural(pieces.length, "piece")} of ${count(length / 1024)} KiB${grouped}${round}.` });
}
