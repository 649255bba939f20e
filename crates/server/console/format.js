const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const twoDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const BYTE_UNITS = ["B", "kB", "MB", "GB", "TB"];

/** @param {number} value */
export const number = (value) => whole.format(value);

/**
 * @param {number} value
 * @param {string} noun
 */
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number} value */
export function bytes(value) {
  let unit = 0;
  for (; value >= 999.5 && unit < BYTE_UNITS.length - 1; unit++) value /= 1000;
  return `${threeDigits.format(value)}\u00a0${BYTE_UNITS[unit]}`;
}

/** @param {number} micros */
export function duration(micros) {
  if (micros >= 1e6) return `${twoDigits.format(micros / 1e6)} s`;
  return `${(micros < 1e4 ? twoDigits : whole).format(micros / 1e3)} ms`;
}

/** @param {number} share */
export const percent = (share) => `${(share < 0.1 ? twoDigits : whole).format(share * 100)}%`;

/** @param {number} value */
export const roughly = (value) => twoDigits.format(value);

/**
 * The server's messages start in lower case and have no full stop.
 * @param {string} message
 */
export const sentence = (message) =>
  message.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase()) + (/[.?!]$/.test(message) ? "" : ".");
