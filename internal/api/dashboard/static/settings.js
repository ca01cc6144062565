// @ts-check
// This module shows and changes the limits that hold for the whole daemon.

import { change } from "./calls.js";
import { fill, find } from "./dom.js";
import { dialogForm, save, showValues } from "./forms.js";
import { notify } from "./notice.js";
import { signOut } from "./session.js";

/** @type {Omit<import("./types.js").Settings, "prices"> | undefined} */
let latest;

const { form, open } = dialogForm("settings", async () => {
  await save(form, (values) => change("PATCH", "/settings", values));
  notify("The settings are saved.");
});

/** @param {import("./types.js").Summary} summary */
export function showSettings({ settings, listen }) {
  latest = settings;
  fill(form, { listen });
  showValues(form, latest);
}

find("#open-settings", HTMLElement).addEventListener("click", () => {
  open();
  if (latest) showValues(form, latest);
});
find("#sign-out", HTMLElement).addEventListener("click", signOut);
