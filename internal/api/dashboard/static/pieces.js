// @ts-check
// Draws a torrent's pieces, marked by the tier that each came from.

import { copy, fill, find, Rows } from "./dom.js";
import { count, plural } from "./format.js";
import { isFar, tiers } from "./tiers.js";

/** The API's characters, and what each is called. The first nine are pieces that we have. */
const symbols = "01234567=~.-";
const kinds = [...tiers, "held", "coming", "missing", "skipped"];
const names = [...tiers, "held from before", "under way", "missing", "not wanted"];
const [held, coming, missing, skipped] = [8, 9, 10, 11];

/** A mark and its gap, in pixels, and how many rows of them there may be. */
const pitch = 11;
const maxRows = 8;

const figure = find("#pieces", HTMLElement);
const canvas = find("canvas", HTMLCanvasElement, figure);

/** @type {Rows<{kind: number, n: number, far: boolean}>} */
const legend = new Rows(find(".legend", HTMLElement, figure), (entry) => entry.kind, () => copy("legend-entry"), (entry, { kind, n, far }) => {
  const mark = find(".mark", HTMLElement, entry);
  mark.dataset.tier = kinds[kind];
  mark.classList.toggle("far", far);
  fill(entry, { name: names[kind], count: count(n) });
});

/**
 * Counts the pieces of each kind.
 * @param {string} pieces
 */
function tally(pieces) {
  const counts = kinds.map(() => 0);
  for (const symbol of pieces) counts[symbols.indexOf(symbol)]++;
  return counts;
}

/**
 * Draws a mark that stands for some pieces. It has the commonest source among them, and is as full as they are.
 * @param {CanvasRenderingContext2D} pen with its origin at the mark's corner
 * @param {number[]} counts @param {string[]} colours @param {boolean[]} far
 */
function drawMark(pen, counts, colours, far) {
  const side = pitch - 2;
  const had = counts.slice(0, held + 1);
  const have = had.reduce((a, b) => a + b);
  const wanted = have + counts[coming] + counts[missing];
  const source = had.indexOf(Math.max(...had));
  pen.fillStyle = colours[wanted ? missing : skipped];
  if (wanted === 0) return pen.fillRect(1, side / 2 - 0.5, side - 2, 1);
  pen.beginPath();
  if (have && far[source]) pen.arc(side / 2, side / 2, side / 2, 0, 2 * Math.PI);
  else pen.rect(0, 0, side, side);
  pen.clip();
  if (have < wanted) pen.fill();
  pen.fillStyle = colours[source];
  pen.fillRect(0, side * (1 - have / wanted), side, side);
  pen.strokeStyle = colours[coming];
  pen.lineWidth = 2;
  if (counts[coming]) pen.stroke();
}

/** @param {import("./types.js").Detail} torrent @param {import("./types.js").Tier} border */
export function showPieces({ pieces, piece_length: length }, border) {
  figure.hidden = pieces === "";
  const pen = canvas.getContext("2d");
  if (figure.hidden || !pen) return;
  const columns = Math.max(Math.floor(canvas.clientWidth / pitch), 1);
  const each = Math.ceil(pieces.length / (columns * maxRows));
  const marks = Math.ceil(pieces.length / each);
  const height = Math.ceil(marks / columns) * pitch;
  canvas.style.height = `${height}px`;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  pen.scale(devicePixelRatio, devicePixelRatio);

  const style = getComputedStyle(canvas);
  const colours = [...tiers, "held", "ink", "rule", "held"].map((name) => style.getPropertyValue(`--${name}`));
  const far = tiers.map((tier) => isFar(tier, border));
  const totals = kinds.map(() => 0);
  for (let mark = 0; mark < marks; mark++) {
    const counts = tally(pieces.slice(mark * each, (mark + 1) * each));
    counts.forEach((n, kind) => (totals[kind] += n));
    pen.save();
    pen.translate((mark % columns) * pitch, Math.floor(mark / columns) * pitch);
    drawMark(pen, counts, colours, far);
    pen.restore();
  }
  legend.show(totals.map((n, kind) => ({ kind, n, far: far[kind] ?? false })).filter(({ n }) => n > 0));
  const grouped = each > 1 ? `. A mark is ${count(each)}, and shows their commonest source` : "";
  const round = totals.some((n, kind) => n > 0 && far[kind]) ? ". Round ones crossed your border" : "";
  fill(figure, { scale: `${plural(pieces.length, "piece")} of ${count(length / 1024)} KiB${grouped}${round}.` });
}
