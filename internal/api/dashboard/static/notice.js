// @ts-check
// This module tells the user whether an action has succeeded.

import { find, printable } from "./dom.js";
import { capitalize } from "./format.js";

const notice = find("#notice", HTMLElement);
let timer = 0;
/** A notice stays for at least this many ms for each character, so that a long one can be read. */
const msPerCharacter = 80;

/** @param {string} text */
export function notify(text, failed = false) {
  notice.textContent = printable(text);
  notice.classList.toggle("failed", failed);
  clearTimeout(timer);
  timer = setTimeout(() => notice.replaceChildren(), Math.max(failed ? 12_000 : 4000, msPerCharacter * text.length));
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} error */
export const notifyError = (error) => notify(capitalize(messageOf(error)), true);
