// @ts-check
// Finds the token, keeps it, and shows whether the daemon is there.

import { useToken } from "./calls.js";
import { find } from "./dom.js";
import { follow } from "./events.js";

const storageKey = "hither-token";
const form = find("#sign-in", HTMLFormElement);
const field = find("input", HTMLInputElement, form);
const problem = find(".problem", HTMLElement, form);

/** @type {Pick<import("./events.js").Listener, "summary" | "removed">} */
let page;
let token = "";
/** Whether storage has held this token. If it no longer does, another tab has signed out. */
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
function adopt(candidate) {
  token = candidate;
  remembered = token !== "" && token === stored();
}

/** Stores a token that the daemon has accepted, but never a second time, which would undo a sign-out. */
function remember() {
  if (remembered) return;
  withStorage((storage) => storage.setItem(storageKey, token));
  remembered = token === stored();
}

/** @param {"in" | "out"} side */
function showSide(side) {
  form.hidden = side === "in";
  for (const part of document.querySelectorAll(".signed-in")) part.toggleAttribute("hidden", side === "out");
}

/** @param {boolean} away */
function showAway(away) {
  document.body.classList.toggle("away", away);
  find("#away", HTMLElement).hidden = !away;
}

/** @param {string} why */
function askForToken(why) {
  adopt("");
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  showSide("out");
  showAway(false);
  problem.textContent = why;
  field.focus();
}

/** A wrong token in a link, which anyone can send, does not displace a good one. */
function refused() {
  if (stored() && stored() !== token) return signIn(stored());
  following.abort();
  withStorage((storage) => storage.removeItem(storageKey));
  askForToken("The daemon does not know that token.");
}

/** @param {string} candidate @returns {void} */
function signIn(candidate) {
  adopt(candidate);
  connect();
}

/** @returns {void} */
function connect() {
  following.abort();
  following = new AbortController();
  if (!token) return askForToken("");
  if (!/^[!-~]+$/.test(token)) return refused(); // no header could carry it
  useToken(token);
  let accepted = false;
  /** @param {import("./types.js").Summary} news */
  const summary = (news) => {
    if (!accepted) {
      accepted = true;
      remember();
      form.reset();
      showSide("in");
    }
    showAway(false);
    page.summary(news);
  };
  follow({ summary, removed: page.removed, away: () => showAway(true), refused }, following.signal);
}

/** Takes a token out of the address, so that it is in no bookmark or screenshot. */
function takeFromAddress() {
  const given = tokenIn(location.hash);
  if (given !== null) history.replaceState(null, "", location.pathname);
  return given;
}

/** Forgets the token in this tab, and clears the page. */
function leave() {
  following.abort();
  adopt("");
  useToken("");
  location.replace(location.pathname);
}

/** Signs out every tab, since the others watch the storage. */
export function signOut() {
  withStorage((storage) => storage.removeItem(storageKey));
  leave();
}

/** @param {typeof page} listener */
export function start(listener) {
  page = listener;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    signIn(tokenIn(field.value.trim()) ?? field.value.trim());
  });
  addEventListener("hashchange", () => {
    const given = takeFromAddress();
    if (given) signIn(given);
  });
  addEventListener("storage", ({ key }) => {
    if (token && (key === storageKey || key === null) && !stored()) leave();
  });
  // A browser gives all tabs six connections to one server, so a tab that is out of sight gives up its own.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) following.abort();
    else if (remembered && !stored()) leave(); // a tab that was frozen has heard of no change
    else if (token) connect();
  });
  adopt(takeFromAddress() || stored());
  if (!token || !document.hidden) connect();
}
