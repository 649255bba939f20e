// JSON whose numbers can be shown as the server wrote them: all 64 bits, and 7.0 apart from 7.

/** @type {WeakMap<object, Map<string, string>>} */
const numerals = new WeakMap();

/**
 * @this {object}
 * @param {string} key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 */
function rememberNumeral(key, value, context) {
  if (typeof value === "number" && context?.source && context.source !== String(value)) {
    numerals.set(this, (numerals.get(this) ?? new Map()).set(key, context.source));
  }
  return value;
}

/** @param {string} text */
export const parseJson = (text) => JSON.parse(text, rememberNumeral);

/**
 * `holder[key]` as JSON.
 * @param {object} holder
 * @param {string} key
 * @returns {string}
 */
export function exactJson(holder, key) {
  /** @type {unknown} */
  const value = Reflect.get(holder, key);
  if (typeof value === "number") {
    // An older browser does not give the source, and may have rounded a large integer.
    const mayBeRounded = Math.abs(value) > Number.MAX_SAFE_INTEGER && !("rawJSON" in JSON);
    return numerals.get(holder)?.get(key) ?? `${mayBeRounded ? "≈" : ""}${value}`;
  }
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const keys = Object.keys(value);
  if (Array.isArray(value)) return `[${keys.map((at) => exactJson(value, at)).join(", ")}]`;
  return `{${keys.map((name) => `${JSON.stringify(name)}: ${exactJson(value, name)}`).join(", ")}}`;
}
