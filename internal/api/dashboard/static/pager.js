// @ts-check
// This module reads a long list one page at a time.

import { read } from "./calls.js";
import { copy, fill } from "./dom.js";
import { count } from "./format.js";

/** @template T */
export class Pager {
  offset = 0;
  total = 0;

  /** @param {HTMLElement} nav @param {number} size @param {() => void} onTurn */
  constructor(nav, size, onTurn) {
    this.nav = nav;
    this.size = size;
    nav.append(copy("pager"));
    for (const button of nav.querySelectorAll("button")) {
      button.addEventListener("click", () => {
        this.offset = this.#target(button.value);
        onTurn();
      });
    }
  }

  /** @param {string} move */
  #target(move) {
    const last = Math.max(Math.ceil(this.total / this.size) - 1, 0) * this.size;
    const wanted = { first: 0, previous: this.offset - this.size, next: this.offset + this.size }[move] ?? last;
    return Math.min(Math.max(wanted, 0), last);
  }

  /**
   * Returns the current page, or the last one if the list has become too short for that.
   * @param {string} path @param {Record<string, string>} [query] @returns {Promise<T[]>}
   */
  async load(path, query) {
    const { offset, size } = this;
    const response = await read(`${path}?${new URLSearchParams({ ...query, offset: String(offset), limit: String(size) })}`);
    /** @type {T[]} */
    const items = await response.json();
    this.total = Number(response.headers.get("X-Total-Count"));
    if (offset > 0 && items.length === 0) {
      this.offset = Math.min(this.#target("last"), offset - size);
      return this.load(path, query);
    }
    this.nav.hidden = this.total <= size;
    fill(this.nav, { range: `${count(offset + 1)} to ${count(offset + items.length)} of ${count(this.total)}` });
    for (const button of this.nav.querySelectorAll("button")) {
      button.setAttribute("aria-disabled", String(this.#target(button.value) === offset)); // A disabled button would lose the focus.
    }
    return items;
  }
}
