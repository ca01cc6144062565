// @ts-check
// This module finds and updates elements. It sets all text through textContent, so no text can become markup.

/**
 * @template {Element} T
 * @param {string} selector @param {new () => T} kind @param {ParentNode} [within]
 */
export function find(selector, kind, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`the page lacks ${selector}`);
  return found;
}

/**
 * Copies a template, or the part of it that a selector names.
 * @param {string} id
 */
export function copy(id, selector = "*") {
  return find(selector, HTMLElement, document.importNode(find(`#${id}`, HTMLTemplateElement).content, true));
}

/** This matches control characters, and those that reverse text so that "gpj.exe" reads "exe.jpg". */
const deceptive = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** @param {string} text */
export const printable = (text) => text.replace(deceptive, "\ufffd");

/**
 * Gives each element marked data-text="NAME" its text. It leaves unchanged text alone, which keeps the user's selection in it.
 * @param {ParentNode} within @param {Record<string, string>} texts
 */
export function fill(within, texts) {
  for (const [name, raw] of Object.entries(texts)) {
    const slot = find(`[data-text="${name}"]`, HTMLElement, within);
    const text = printable(raw);
    if (slot.textContent !== text) slot.textContent = text;
  }
}

/**
 * A Rows keeps an element for each item of a list, for as long as the item lasts.
 * @template T
 */
export class Rows {
  /** @type {Map<string | number, {element: HTMLElement, item: T}>} */
  #rows = new Map();

  /**
   * @param {HTMLElement} parent This takes the focus if the focused row is removed.
   * @param {(item: T, index: number) => string | number} key
   * @param {(current: () => T) => HTMLElement} make
   * @param {(element: HTMLElement, item: T) => void} update
   */
  constructor(parent, key, make, update) {
    this.parent = parent;
    this.key = key;
    this.make = make;
    this.update = update;
  }

  /** @param {readonly T[]} items */
  show(items) {
    const old = this.#rows;
    this.#rows = new Map();
    items.forEach((item, index) => {
      const key = this.key(item, index);
      const row = old.get(key) ?? this.#newRow(item);
      old.delete(key);
      row.item = item;
      this.update(row.element, item);
      this.#rows.set(key, row);
    });
    for (const { element } of old.values()) {
      if (element.contains(document.activeElement)) this.parent.focus({ preventScroll: true });
      element.remove();
    }
    this.#arrange();
  }

  /** @param {T} item */
  #newRow(item) {
    const row = { item, element: this.parent };
    row.element = this.make(() => row.item);
    return row;
  }

  /** Puts the elements in order. Moving the focused one would take its focus, so the others move around it. */
  #arrange() {
    let next = this.parent.firstElementChild;
    for (const { element } of this.#rows.values()) {
      if (element === next || element.contains(document.activeElement)) next = element.nextElementSibling;
      else this.parent.insertBefore(element, next);
    }
  }
}
