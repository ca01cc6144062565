// @ts-check
// The limits that hold for the whole daemon.

import { change } from "./calls.js";
import { fill, find } from "./dom.js";
import { dialogForm, present, save } from "./forms.js";
import { tell } from "./notice.js";
import { signOut } from "./session.js";

/** @type {Omit<import("./types.js").Settings, "prices"> | undefined} */
let latest;

const { form, open } = dialogForm("settings", async () => {
  await save(form, (values) => change("PATCH", "/settings", values));
  tell("The settings are saved.");
});

/** @param {import("./types.js").Summary} summary */
export function showSettings({ settings, listen }) {
  latest = settings;
  fill(form, { listen });
  present(form, latest);
}

find("#open-settings", HTMLElement).addEventListener("click", () => {
  open();
  if (latest) present(form, latest);
});
find("#sign-out", HTMLElement).addEventListener("click", signOut);
