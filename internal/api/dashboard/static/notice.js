// @ts-check
// Says how something that the user asked for has gone.

import { find, printable } from "./dom.js";
import { capital } from "./format.js";

const notice = find("#notice", HTMLElement);
let timer = 0;
/** A notice stays for at least this many ms for each character, so that a long one can be read. */
const readingPace = 80;

/** @param {string} text */
export function tell(text, failed = false) {
  notice.textContent = printable(text);
  notice.classList.toggle("failed", failed);
  clearTimeout(timer);
  timer = setTimeout(() => notice.replaceChildren(), Math.max(failed ? 12_000 : 4000, readingPace * text.length));
}

/** @param {unknown} error */
export const cause = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} error */
export const complain = (error) => tell(capital(cause(error)), true);
