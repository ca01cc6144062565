// @ts-check
// This module formats amounts for people. Its units are decimal, because prices are for a decimal GB.

const whole = new Intl.NumberFormat();
const threeDigits = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 3 });
const cents = new Intl.NumberFormat(undefined, { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const twoDigits = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 2 });
const units = ["B", "kB", "MB", "GB", "TB", "PB"];

/** @param {number} n */
export const count = (n) => whole.format(n);

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} n */
export function bytes(n) {
  let unit = 0;
  for (; n >= 999.5 && unit < units.length - 1; unit++) n /= 1000;
  return `${threeDigits.format(n)}\u00a0${units[unit]}`;
}

/** @param {number} n */
export const rate = (n) => `${bytes(n)}/s`;

/**
 * Rounds down, so that 100% means all.
 * @param {number} share
 */
export const percent = (share) => `${Math.floor(share * 100 + 1e-9)}%`;

/** @param {number} amount */
export const money = (amount) => (amount > 0 && amount < 0.1 ? twoDigits : cents).format(amount);

/**
 * A price is shown as it was given, and not rounded to cents.
 * @param {number} price
 */
export const unitPrice = (price) => price.toLocaleString(undefined, { maximumSignificantDigits: 10 });

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)}\u00a0s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)}\u00a0min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)}\u00a0h`;
  return plural(Math.round(seconds / 86400), "day");
}

/**
 * Joins the parts that are not empty or false.
 * @param {(string | false)[]} parts
 */
export const join = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {string} text */
export const capitalize = (text) => text.charAt(0).toUpperCase() + text.slice(1);
