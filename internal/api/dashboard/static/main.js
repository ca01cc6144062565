// @ts-check
// This module connects the parts of the page. It refreshes them after each summary from the daemon,
// and after each change by the user.

import { showDefaultFolder } from "./add.js";
import { changes } from "./calls.js";
import { close, current, openInfohash, panel, refreshDetail, setBorder } from "./detail.js";
import "./discover.js";
import { fill, find } from "./dom.js";
import { showFleet } from "./fleet.js";
import { plural, rate } from "./format.js";
import { refreshList, showCounts } from "./list.js";
import { showPulled } from "./pulled.js";
import { refreshPulls, showPulls } from "./pulls.js";
import { askToRemove } from "./remove.js";
import { showSaving } from "./saving.js";
import { start } from "./session.js";
import { showSettings } from "./settings.js";
import { showSources } from "./sources.js";
import { setPlace, sum } from "./tiers.js";
import { wireButtons } from "./torrent.js";

const main = find("main", HTMLElement);

function refresh() {
  if (main.hidden) return;
  refreshPulls();
  refreshList();
  refreshDetail();
}

/** @param {import("./types.js").Summary} summary */
function showTotals({ site, peers, download_rate: down, upload_rate: up, settings, pulls, fleet }) {
  const against = (/** @type {number} */ now, /** @type {number} */ limit) => (limit ? `${rate(now)} of ${rate(limit)}` : rate(now));
  fill(find("#now", HTMLElement), {
    site: site || "no known site",
    down: against(down + pulls.download_rate, settings.download_limit),
    up: against(up, settings.upload_limit),
    peers: fleet && !peers ? plural(fleet.members, "member") : plural(peers, "peer"),
  });
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  if (main.hidden || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  if (event.target instanceof Element && event.target.matches("textarea, select, input:not([type=radio], [type=checkbox])")) return;
  if (event.key === "Escape") close();
  else if (event.key === "/") find("#search", HTMLElement).focus();
  else if (event.key.toLowerCase() === "a") find("#open-add", HTMLElement).click();
  else if (event.key.toLowerCase() === "f") find("#open-discover", HTMLElement).click();
  else return;
  event.preventDefault();
}

wireButtons(panel, current, askToRemove);
changes.addEventListener("change", refresh);
addEventListener("hashchange", refresh);
addEventListener("keydown", shortcut);
start({
  summary(summary) {
    setPlace(summary);
    main.classList.toggle("pulls-only", Boolean(summary.fleet) && sum(summary.bytes_by_tier) === 0);
    for (const show of [showTotals, showFleet, showPulls, showPulled, showSources, showSaving, showCounts, showSettings, setBorder, showDefaultFolder]) show(summary);
    refresh();
  },
  removed(infohash) {
    if (infohash === openInfohash()) close();
  },
});
