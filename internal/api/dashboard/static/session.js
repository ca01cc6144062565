// @ts-check
// This module finds and stores the token, and shows whether the daemon can be reached.

import { setToken } from "./calls.js";
import { find } from "./dom.js";
import { follow } from "./events.js";

const storageKey = "hither-token";
const form = find("#sign-in", HTMLFormElement);
const field = find("input", HTMLInputElement, form);
const problem = find(".problem", HTMLElement, form);

/** @type {Pick<import("./events.js").Listener, "summary" | "removed">} */
let page;
let token = "";
/** This is true once the browser's storage has held the token. If the storage loses it after that, another tab has signed out. */
let remembered = false;
let following = new AbortController();

/**
 * A browser may forbid storage. The token then lasts as long as the page.
 * @param {(storage: Storage) => string | null | void} use
 */
function withStorage(use) {
  try {
    return use(localStorage) ?? "";
  } catch {
    return "";
  }
}

const stored = () => withStorage((storage) => storage.getItem(storageKey));

/** @param {string} link */
const tokenIn = (link) => new URLSearchParams(link.split("#")[1]).get("token");

/** @param {string} candidate */
function holdToken(candidate) {
  token = candidate;
  remembered = token !== "" && token === stored();
}

/** Stores a token that the daemon has accepted, but never a second time, which would undo a sign-out. */
function remember() {
  if (remembered) return;
  withStorage((storage) => storage.setItem(storageKey, token));
  remembered = token === stored();
}

/** @param {boolean} signedIn */
function showSignedIn(signedIn) {
  form.hidden = signedIn;
  for (const part of document.querySelectorAll(".signed-in")) part.toggleAttribute("hidden", !signedIn);
}

/** @param {boolean} unreachable */
function showUnreachable(unreachable) {
  document.body.classList.toggle("away", unreachable);
  find("#away", HTMLElement).hidden = !unreachable;
}

/** @param {string} why */
function askForToken(why) {
  holdToken("");
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  showSignedIn(false);
  showUnreachable(false);
  problem.textContent = why;
  field.focus();
}

/** Handles a wrong token. Anyone can send the user a link with one, so it must not displace a stored token that is good. */
function refused() {
  if (stored() && stored() !== token) return signIn(stored());
  following.abort();
  withStorage((storage) => storage.removeItem(storageKey));
  askForToken("The daemon does not know that token.");
}

/** @param {string} candidate @returns {void} */
function signIn(candidate) {
  holdToken(candidate);
  connect();
}

/** @returns {void} */
function connect() {
  following.abort();
  following = new AbortController();
  if (!token) return askForToken("");
  if (!/^[!-~]+$/.test(token)) return refused(); // No header could carry this token.
  setToken(token);
  let accepted = false;
  /** @param {import("./types.js").Summary} latest */
  const summary = (latest) => {
    if (!accepted) {
      accepted = true;
      remember();
      form.reset();
      showSignedIn(true);
    }
    showUnreachable(false);
    page.summary(latest);
  };
  follow({ summary, removed: page.removed, unreachable: () => showUnreachable(true), refused }, following.signal);
}

/** Takes a token out of the page's URL, so that it is in no bookmark or screenshot. */
function takeTokenFromURL() {
  const given = tokenIn(location.hash);
  if (given !== null) history.replaceState(null, "", location.pathname);
  return given;
}

/** Forgets the token in this tab, and clears the page. */
function forgetToken() {
  following.abort();
  holdToken("");
  setToken("");
  location.replace(location.pathname);
}

/** Signs out every tab, since the others watch the storage. */
export function signOut() {
  withStorage((storage) => storage.removeItem(storageKey));
  forgetToken();
}

/** @param {typeof page} listener */
export function start(listener) {
  page = listener;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    signIn(tokenIn(field.value.trim()) ?? field.value.trim());
  });
  addEventListener("hashchange", () => {
    const given = takeTokenFromURL();
    if (given) signIn(given);
  });
  addEventListener("storage", ({ key }) => {
    if (token && (key === storageKey || key === null) && !stored()) forgetToken();
  });
  // A browser allows six connections to one server for all tabs together, so a hidden tab closes its own.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) following.abort();
    else if (remembered && !stored()) forgetToken(); // A frozen tab gets no storage events, so it may have missed a sign-out.
    else if (token) connect();
  });
  holdToken(takeTokenFromURL() || stored());
  if (!token || !document.hidden) connect();
}
