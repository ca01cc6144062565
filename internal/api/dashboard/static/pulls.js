// @ts-check
// This module lists the pulls that are under way, and the last that have ended.

import { serialize } from "./calls.js";
import { copy, fill, find, printable, Rows } from "./dom.js";
import { bytes, capitalize, count, duration, join, percent, plural, rate } from "./format.js";
import { Pager } from "./pager.js";
import { fillBar, markTier, sources, tierName } from "./tiers.js";

/** @typedef {import("./types.js").Pull} Pull */

const pageSize = 8;
/** A digest in a name is cut to this many digits, as image tools do. */
const digestDigits = 12;

const card = find("#pulls", HTMLElement);

/** @type {import("./types.js").Tier} */
let border = "pop";

/** @type {Pager<Pull>} */
const pager = new Pager(find(".pager", HTMLElement, card), pageSize, () => refreshPulls());

/** @param {Pull} pull */
function amountOf({ state, wanted_bytes: wanted, missing_bytes: missing, size, progress, download_rate: speed, seconds }) {
  const whole = wanted < size ? `${bytes(wanted)} (of ${bytes(size)})` : bytes(size);
  if (state === "complete") return `${whole} in ${duration(seconds)}`;
  return join(`${percent(progress)} of ${whole}`, state === "pulling" && speed > 0 && `${duration(missing / speed)} left`);
}

/** @param {Pull} pull */
function explain({ stall, stalled_seconds: stalled = 0, error, direct }) {
  const causes = [stall && `nothing for ${duration(stalled)}: ${stall}`, error, direct && `read straight from the origin: ${direct}`];
  return causes.map((cause) => cause && `${capitalize(cause)}.`).filter(Boolean).join(" ");
}

/** @param {HTMLElement} legend @param {import("./types.js").BySource} amounts */
function showLegend(legend, amounts) {
  const entries = sources.filter((source) => amounts[source]).map((source) => {
    const entry = copy("legend-entry");
    markTier(find(".mark", HTMLElement, entry), source, border);
    fill(entry, { name: tierName(source), count: bytes(amounts[source] ?? 0) });
    return entry;
  });
  if (legend.textContent !== entries.map((entry) => entry.textContent).join("")) legend.replaceChildren(...entries);
}

/** @type {Rows<Pull>} */
const rows = new Rows(find(".rows", HTMLElement, card), (pull) => `${pull.blob} ${pull.began}`, () => copy("pull-row"), (row, pull) => {
  row.dataset.state = pull.state;
  const running = pull.state === "pulling" || pull.state === "stalled";
  fill(row, {
    name: pull.name.replace(/(?<=@\w+:)[0-9a-f]{40,}$/, (digest) => digest.slice(0, digestDigits)),
    state: capitalize(pull.state),
    amount: amountOf(pull),
    pace: running
      ? join(pull.download_rate > 0 && `↓ ${rate(pull.download_rate)}`, plural(pull.readers, "client"), pull.members > 0 && plural(pull.members, "member"))
      : new Date(pull.began).toLocaleTimeString(),
    why: explain(pull),
  });
  find(".name", HTMLElement, row).title = printable(pull.name);
  const bar = find(".bar", HTMLElement, row);
  bar.setAttribute("aria-valuenow", String(Math.floor(100 * pull.progress)));
  fillBar(bar, pull.bytes_by_source, border, pull.wanted_bytes - pull.missing_bytes, pull.progress);
  showLegend(find(".legend", HTMLElement, row), pull.bytes_by_source);
});

export const refreshPulls = serialize(async () => {
  if (card.hidden) return;
  const pulls = await pager.load("/pulls");
  rows.show(pulls);
  find(".empty", HTMLElement, card).hidden = pulls.length > 0;
});

/**
 * A daemon that is in no fleet shows its pulls only once it has had one.
 * @param {import("./types.js").Summary} summary
 */
export const hasPulls = ({ fleet, pulls }) => Boolean(fleet || pulls.served_bytes || pulls.pulling || pulls.stalled || pulls.failures);

/** @param {import("./types.js").Summary} summary */
export function showPulls(summary) {
  const { pulling, stalled } = summary.pulls;
  border = summary.border;
  card.hidden = !hasPulls(summary);
  fill(card, { counts: join(pulling + stalled > 0 && `${count(pulling + stalled)} under way`, stalled > 0 && `${count(stalled)} stalled`) });
}
